"""Reads the wanted columns of a table, a block of lines at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array, as_rows
from clipper_ros.io.npy import NPY_MAGIC, load_array
from clipper_ros.io.records import BLOCK_BYTES
from clipper_ros.io.tables.cells import Layout, parse_rows
from clipper_ros.io.tables.columns import Columns, choose_by_width
from clipper_ros.io.tables.sniffing import sniff
from clipper_ros.io.text import as_text, line_blocks


def read_table(stream: BinaryIO, *choices: Columns) -> Array:
    """Return, as float64, the columns of whichever of `choices` the text or `.npy` table has."""
    if stream.read(len(NPY_MAGIC)) == NPY_MAGIC:
        stream.seek(0)
        rows = as_rows(load_array(stream), "the array", None)
        return rows[:, : len(choose_by_width(choices, rows.shape[1]))]
    _check_length(stream)
    with as_text(stream) as text:
        blocks = line_blocks(text)
        lines = next(blocks, [])
        layout, start = sniff(lines, choices)
        rest = itertools.chain([lines[start:]], blocks)
        return np.concatenate(list(_parse_blocks(rest, start + 1, layout)))


def _parse_blocks(blocks: Iterable[list[str]], first_line: int, layout: Layout) -> Iterator[Array]:
    """Yield the rows of each block of lines."""
    for lines in blocks:
        yield parse_rows(lines, first_line, layout)
        first_line += len(lines)


def _check_length(stream: BinaryIO) -> None:
    """Count the lines of a large file first, which is quick and takes no memory."""
    if stream.seek(0, 2) > limits.MAX_POINTS:
        stream.seek(0)
        blocks = iter(lambda: stream.read(BLOCK_BYTES), b"")
        lines = sum(block.count(b"\n") or block.count(b"\r") for block in blocks)
        limits.check_limit(lines, limits.MAX_POINTS, "lines", "crop or thin the table")
