"""What PCD and PLY share: a header of words, then points in binary or as text."""

from __future__ import annotations

import re
from collections.abc import Generator
from contextlib import closing
from typing import BinaryIO

from clipper_ros import limits
from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.records import Gather, bytes_left, check_point_count
from clipper_ros.io.tables.cells import Layout, parse_rows
from clipper_ros.io.text import as_text, find_encoding, line_blocks


def read_header(stream: BinaryIO, last_word: str) -> list[list[str]]:
    """Return the words of each line up to the one that starts with `last_word`, and go past it."""
    start = stream.read(limits.MAX_HEADER_BYTES)
    encoding, mark = find_encoding(start)
    # In Latin-1 a character is a byte, whatever a comment or the binary data holds.
    encoding = "latin-1" if encoding == "utf-8" else encoding
    text = start[mark:].decode(encoding, "replace")
    end = re.search(rf"(?<![^\r\n])[ \t]*{last_word}(?!\S)[^\r\n]*(\r*\n|\r|$)", text, re.I)
    if end is None:
        raise InputError(
            f"no {last_word} line ends the header within the limit of "
            f"{limits.MAX_HEADER_BYTES:,} bytes; is the file whole, and its ending right?"
        )
    header = text[: end.end()]
    stream.seek(mark + len(header.encode(encoding, "replace")))
    return [line.split() for line in re.split(r"\r\n|\r|\n", header)[: -1 if end[1] else None]]


def parse_count(word: str, what: str) -> int:
    """Return the size or count that a header states."""
    if not re.fullmatch(r"[0-9]{1,30}", word):
        raise InputError(f"the header's {what} is {word!r:.40}; it must be a whole number from 0")
    return int(word)


def read_text_points(
    stream: BinaryIO,
    *,
    skip: int,
    count: int,
    width: int,
    picks: list[int],
    is_last: bool,
    gather: Gather,
) -> Array:
    """Return the finite points in the `count` rows that follow `skip` lines.

    If the points are the last thing in the file, further rows are an error.
    """
    check_point_count(count, "the file")
    # A value takes two characters at the least, so a false count allocates nothing large.
    room = min(count, (bytes_left(stream) + 1) // (2 * width))

    def blocks() -> Generator[Array, None, None]:
        missing, line = count, 1
        with as_text(stream) as text:
            for lines in line_blocks(text):
                at = min(max(skip + 1 - line, 0), len(lines))
                while at < len(lines) and missing:
                    wanted = lines[at : at + missing]
                    decimal = "," if "," in "".join(wanted) else "."
                    rows = parse_rows(wanted, line + at, Layout(None, decimal, width, (*picks,)))
                    missing, at = missing - len(rows), at + len(wanted)
                    yield rows.T
                if not missing and not is_last:
                    return
                if any(rest.strip(" \t\0") for rest in lines[at:]):
                    raise InputError(f"it has more rows than its header's {count:,}; mend that")
                line += len(lines)
        if missing:
            raise InputError(
                f"the file is truncated: it has {count - missing:,} of the {count:,} points that "
                "its header promises; copy or save it again"
            )

    with closing(blocks()) as columns:
        return gather(columns, room, len(picks))
