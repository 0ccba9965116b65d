"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, TextIO

from clipper_ros import limits
from clipper_ros.errors import InputError

BLOCK_CHARACTERS = 2**20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("clipper_ros.cp1252", _as_windows_1252)


def find_encoding(start: bytes) -> tuple[str, int]:
    """Return the encoding of a file that begins with `start`, and the length of its mark."""
    for encoding in ("utf-8", *_WIDE_ENCODINGS):
        if start.startswith(mark := "\ufeff".encode(encoding)):
            return encoding, len(mark)
    # With no mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[0:32:2], start[1:32:2]
    if 2 * odd.count(0) > len(odd) and 0 not in even:
        return "utf-16-le", 0
    if 2 * even.count(0) > len(even) and 0 not in odd:
        return "utf-16-be", 0
    return "utf-8", 0


@contextmanager
def as_text(stream: BinaryIO) -> Iterator[TextIO]:
    """Read `stream` from its start as text in which every line ends in a line feed.

    Bytes that are not UTF-8 count as Windows-1252. Numbers are the same in every code page.
    """
    stream.seek(0)
    encoding, mark = find_encoding(stream.read(32))
    stream.seek(mark)
    text = io.TextIOWrapper(stream, encoding, errors="clipper_ros.cp1252")
    try:
        yield text
    finally:
        text.detach()


def line_blocks(text: TextIO) -> Iterator[list[str]]:
    """Yield the remaining lines, without their ends, about a megabyte at a time."""
    while block := text.read(BLOCK_CHARACTERS):
        rest = text.readline(limits.MAX_HEADER_BYTES + 1)
        limits.check_limit(
            len(rest), limits.MAX_HEADER_BYTES, "characters in a line", "give one row a line"
        )
        # Ctrl-Z ends files from DOS, and joined files keep their byte-order marks.
        block = (block + rest).removesuffix("\x1a").replace("\ufeff", "")
        yield block.removesuffix("\n").split("\n")


def read_document(stream: BinaryIO, limit: int) -> str:
    """Return all the text of a file that is parsed as a whole, of at most `limit` bytes."""
    limits.check_limit(stream.seek(0, io.SEEK_END), limit, "bytes", "is this the right file?")
    with as_text(stream) as text:
        document = text.read().removesuffix("\x1a")
    if "\0" in document:
        raise InputError("this is not a text file; is it the right one?")
    return document
