"""Turns lines into cells and cells into numbers, once a table's layout is known."""

from __future__ import annotations

import csv
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError

# A spreadsheet's #N/A, #DIV/0! or ### in the first cell is a damaged row, not a remark.
_COMMENT = re.compile(r'\s*"?(//|%|#(?!N/A|[A-Z/0]+[!?]|[A-Z#]+"?[,;\t][-\d]))')

_PLAIN = r"[-+]?(?:(?:\d+(?:{0}\d*)?|{0}\d+)(?<!,)(?:e[-+]?\d+)?|nan|inf|infinity)"
# Thousands marks are believed only beside a decimal mark: 1.234 alone could be either.
_GROUPED = r"[-+]?\d{{1,3}}(?:[{1} '\u2019\u00a0\u202f]\d{{3}})+{0}\d+"
_NUMBERS = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), other), re.I | re.ASCII)
    for mark, other in (".,", ",.")
}
_WITHOUT_GROUPING = {
    mark: str.maketrans(mark, ".", other + " '\u2019\u00a0\u202f") for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Layout:
    """How to read the rows of one table.

    Attributes:
        delimiter: what stands between cells; None for any white space.
        decimal: the decimal mark.
        width: cells in a row, empty ones at its end aside.
        picks: the positions of the wanted cells.
        ignored: lines that are no data wherever they stand, such as a repeated header.
    """

    delimiter: str | None
    decimal: str
    width: int
    picks: tuple[int, ...]
    ignored: re.Pattern[str] | None = None


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the trimmed and unquoted cells of a line, up to the last that is not empty."""
    line = line.replace("\u2212", "-").partition(" #")[0]
    if '"' in line:
        with suppress(csv.Error):
            spaced = line if delimiter else " ".join(line.split())
            cells = next(csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True))
            return _trimmed(cells)
    return _trimmed(line.split(delimiter))


def is_comment(line: str) -> bool:
    """Return whether the line is a remark."""
    return bool(_COMMENT.match(line))


def decimal_marks(cell: str) -> str:
    """Return the decimal marks under which `cell` is a number: none, one or both."""
    return "".join(mark for mark, number in _NUMBERS.items() if number.fullmatch(cell))


def parse_rows(
    lines: list[str], first_line: int, layout: Layout, faults: list[str] | None = None
) -> Array:
    """Return the picked cells of `lines` as float64. Errors count lines from `first_line`.

    Given a list of `faults`, a damaged row is NaN, and its error is added to the list.
    """
    if any(map(str.strip, lines)):
        with suppress(ValueError):
            return _parse_regular(lines, layout)
    rows = []
    for number, line in enumerate(lines, first_line):
        cells = split(line, layout.delimiter)
        if cells and not is_comment(line) and not (layout.ignored and layout.ignored.match(line)):
            try:
                rows.append(_parse_row(cells, number, layout))
            except InputError as error:
                if faults is None:
                    raise
                faults.append(str(error))
                rows.append([np.nan] * len(layout.picks))
    return np.array(rows, dtype=np.float64).reshape(-1, len(layout.picks))


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _parse_regular(lines: list[str], layout: Layout) -> Array:
    """Parse plain numbers in full rows at NumPy's speed; raise `ValueError` at anything else."""
    if layout.decimal == ",":
        # The marks are swapped, so that a stray point fails as a stray comma would.
        lines = "\n".join(lines).translate(str.maketrans(",.", ".,")).split("\n")
    if layout.decimal == layout.delimiter:
        raise ValueError("the cells are quoted")
    rows = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
    if rows.shape[1] != layout.width:
        raise ValueError("the rows have another width")
    return rows[:, layout.picks]


def _parse_row(cells: list[str], line: int, layout: Layout) -> list[float]:
    # Only where there is a delimiter does a short row show which of its cells are empty.
    fewest = max(layout.picks) + 1 if layout.delimiter else layout.width
    if not fewest <= len(cells) <= layout.width:
        raise InputError(
            f"line {line} has {len(cells)} values where the table has {layout.width} columns; "
            "mend that line or start it with #"
        )
    return [_parse_number(cells[pick], line, layout.decimal) for pick in layout.picks]


def _parse_number(cell: str, line: int, decimal: str) -> float:
    if _NUMBERS[decimal].fullmatch(cell):
        return float(cell.translate(_WITHOUT_GROUPING[decimal]))
    if decimal_marks(cell):
        raise InputError(
            f"line {line}: {cell!r:.40} is ambiguous, since other numbers have {decimal!r} as "
            "their decimal mark; use one decimal mark throughout, and no thousands marks"
        )
    what = f"{cell!r:.40} is not a number" if cell else "a cell is empty"
    raise InputError(f"line {line}: {what}; mend that line or start it with #")
