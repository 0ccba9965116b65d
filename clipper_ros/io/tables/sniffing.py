"""Works out a table's layout from its first lines, and refuses where it would have to guess."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from clipper_ros.errors import InputError
from clipper_ros.io.tables.cells import Layout, decimal_marks, is_comment, split
from clipper_ros.io.tables.columns import Columns, are_names, check_unit, choose_by_width, either

# The one that explains the most wins, and on a tie the earlier: tabs can enclose an empty cell.
DELIMITERS = (";", "\t", "|", None, ",")

SAMPLE_LINES = 60
"""How many lines are looked at from the start, and again from all over the first block."""


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(decimal_marks(cell)) for cell in self.cells)

    @property
    def explained(self) -> int:
        """How many characters are parts of numbers, if there are several."""
        lengths = [len(cell) for cell in self.cells if decimal_marks(cell)]
        return sum(lengths) if len(lengths) > 1 else 0

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Head:
    """Which `columns` a table has, its `header` if any, its `layout` and where its rows `start`."""

    columns: Columns
    header: list[str]
    layout: Layout
    start: int


def sniff(lines: list[str], choices: Sequence[Columns]) -> Head:
    """Return how to read a table with one of `choices`."""
    if any("\0" in line for line in lines[:SAMPLE_LINES]):
        raise InputError("this is not a text table; is it the right file, with the right ending?")
    used = [at for at, line in enumerate(lines) if line.strip(" \t,;|") and not is_comment(line)]
    sample = sorted({*used[:SAMPLE_LINES], *used[:: len(used) // SAMPLE_LINES + 1]})
    splits = {d: [_Row(at + 1, split(lines[at], d)) for at in sample] for d in DELIMITERS}
    delimiter = max(DELIMITERS, key=lambda d: sum(row.explained for row in splits[d]))
    rows = _data_rows(splits[delimiter], choices)
    start, width = rows[0].line - 1, _commonest([len(row.cells) for row in rows])
    if header := _find_header(lines[:start], delimiter, width, choices):
        columns = _best_named(header.cells, choices)
        picks, width = columns.pick(header.cells, header.line), len(header.cells)
        for line in lines[header.line : start]:
            _check_below_header(split(line, delimiter), picks)
        ignored = re.escape(lines[header.line - 1]) + "$"
    else:
        columns, picks = _pick_unnamed(rows, width, choices, delimiter)
        # PTS files put a count of points before each scan.
        ignored = r"\s*\d+\s*$" if start and lines[start - 1].strip().isdigit() else ""
    decimal = _decimal_mark(rows, picks)
    layout = Layout(delimiter, decimal, width, picks, re.compile(ignored) if ignored else None)
    return Head(columns, header.cells if header else [], layout, start)


def _commonest(counts: list[int]) -> int:
    return max(Counter(counts).items(), key=lambda item: item[::-1])[0]


def _data_rows(rows: list[_Row], choices: Sequence[Columns]) -> list[_Row]:
    """Return the rows below the titles. A first row with a typing error is no title."""
    if not any(row.numbers for row in rows):
        raise InputError(f"it holds no rows of numbers; give rows of {either(choices)}")
    usual = _commonest([row.numbers for row in rows if row.numbers])
    first = next(at for at, row in enumerate(rows) if row.numbers >= usual)
    while first and _is_damaged_row(rows[first - 1], usual):
        first -= 1
    return rows[first:]


def _is_damaged_row(row: _Row, usual: int) -> bool:
    numeric = sum(bool(re.match(r"[-+(]?\.?\d", cell)) for cell in row.cells)
    return len(row.cells) > 1 and (2 * numeric > row.filled or 2 * numeric == row.filled == usual)


def _find_header(
    titles: list[str], delimiter: str | None, width: int, choices: Sequence[Columns]
) -> _Row | None:
    """Return the line that names the columns, the nearest to the data if there are several."""
    unknown = None
    for at in reversed(range(max(len(titles) - SAMPLE_LINES, 0), len(titles))):
        row = _Row(at + 1, _header_cells(titles[at], delimiter))
        columns = _best_named(row.cells, choices)
        positions = list(columns.find(row.cells).values())
        named = len(positions) / len(columns)
        is_prose = is_comment(titles[at]) or delimiter is None
        # A header may be the wider where the last columns are empty.
        if named >= 0.5 and (len(row.cells) == width or (len(row.cells) > width and not is_prose)):
            return row
        if named == 1 and not (is_comment(titles[at]) and positions == sorted(positions)):
            raise InputError(
                f"the header on line {row.line} names {len(row.cells)} columns, but the rows have "
                f"{width}; name each column, and with decimal commas separate them by semicolons"
            )
        fills_the_width = row.filled == len(row.cells) == width and not row.numbers
        if fills_the_width and (not is_prose or are_names(row.cells)):
            unknown = unknown or row
    return unknown


def _best_named(header: list[str], choices: Sequence[Columns]) -> Columns:
    """Return the choice that is named most fully, and of those the longest."""
    named = [(len(choice.find(header)), choice) for choice in choices]
    return max(named, key=lambda each: (each[0] / len(each[1]), each[0]))[1]


def _check_below_header(cells: list[str], picks: tuple[int, ...]) -> None:
    """Some tables give their units in a row of their own."""
    for pick in picks:
        check_unit("".join(cells[pick : pick + 1]).strip("[]()").lower(), f"column {pick + 1}")


def _header_cells(line: str, delimiter: str | None) -> list[str]:
    # "# columns: x [m] y [m]" has two cells.
    line = re.sub(r"^\s*[#/%]+\s*(\w+:)?", "", line)
    line = re.sub(r"(?<=\w) (?=[\[(])", "", line)
    cells = split(line, delimiter)
    # NumPy's savetxt writes the header as it is given, whatever the delimiter.
    return cells if len(cells) > 1 else split(line.replace(",", " "), None)


def _pick_unnamed(
    rows: list[_Row], width: int, choices: Sequence[Columns], delimiter: str | None
) -> tuple[Columns, tuple[int, ...]]:
    used = [at for at in range(width) if any(any(row.cells[at : at + 1]) for row in rows)]
    if used and delimiter != "\t":  # Only tabs are repeated to line the columns up.
        used = list(range(used[0], width))
    columns = choose_by_width(choices, len(used))
    if doubt := _doubt([row.cells for row in rows], len(columns), delimiter):
        raise InputError(f"the table is ambiguous: {doubt}; add a header that names the columns")
    return columns, tuple(used[: len(columns)])


def _doubt(rows: list[list[str]], wanted: int, delimiter: str | None) -> str:
    """Return why the first `wanted` columns might not be the wanted ones, if there is a reason."""
    first, rest = rows[0], [cell for row in rows[1:] for cell in row]
    leading = [row[0] for row in rows[:10] if row]
    counts_up = leading in ([str(start + n) for n in range(len(leading))] for start in (0, 1))
    if len(first) > wanted and len(leading) > 2 and counts_up:
        return "its first column counts the rows, and may be an index or a coordinate"
    all_whole = all(cell.lstrip("+-").isdigit() for cell in (*first, *rest))
    if delimiter == "," and len(first) >= 2 * wanted and all_whole:
        return "its commas may be decimal commas"
    is_numbering = len(first) > 2 and first == [str(n) for n in range(len(first))]
    if delimiter and is_numbering and rest and all("." in cell for cell in rest):
        return "its first row may be the column numbers that pandas writes"
    return ""


def _decimal_mark(rows: list[_Row], picks: tuple[int, ...]) -> str:
    cells = (row.cells[pick] for row in rows for pick in picks if pick < len(row.cells))
    votes = Counter(map(decimal_marks, cells))
    return "," if votes[","] > votes["."] else "."
