"""Reads the wanted columns of a table, a block of lines at a time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array, as_rows
from clipper_ros.io.npy import NPY_MAGIC, load_array
from clipper_ros.io.records import BLOCK_BYTES
from clipper_ros.io.tables.cells import parse_rows
from clipper_ros.io.tables.columns import Columns, choose_by_width
from clipper_ros.io.tables.sniffing import sniff
from clipper_ros.io.text import as_text, line_blocks


@dataclass(frozen=True, eq=False)
class Table:
    """The float64 `rows` of the `columns` that were found, and the `header` if there is one."""

    rows: Array
    columns: Columns
    header: list[str]


def read_table(stream: BinaryIO, *choices: Columns) -> Array:
    """Return, as float64, the columns of whichever of `choices` the text or `.npy` table has."""
    return read_any_of(stream, choices).rows


def read_any_of(
    stream: BinaryIO, choices: Sequence[Columns], faults: list[str] | None = None
) -> Table:
    """Return a table with one of `choices`. See `parse_rows` for the `faults`."""
    if stream.read(len(NPY_MAGIC)) == NPY_MAGIC:
        stream.seek(0)
        rows = as_rows(load_array(stream), "the array", None)
        columns = choose_by_width(choices, rows.shape[1])
        return Table(rows[:, : len(columns)], columns, [])
    _check_length(stream)
    with as_text(stream) as text:
        blocks = line_blocks(text)
        lines = next(blocks, [])
        head = sniff(lines, choices)
        parts, first_line = [], head.start + 1
        for block in itertools.chain([lines[head.start :]], blocks):
            parts.append(parse_rows(block, first_line, head.layout, faults))
            first_line += len(block)
        return Table(np.concatenate(parts), head.columns, head.header)


def _check_length(stream: BinaryIO) -> None:
    """Count the lines of a large file first, which is quick and takes no memory."""
    if stream.seek(0, 2) > limits.MAX_POINTS:
        stream.seek(0)
        blocks = iter(lambda: stream.read(BLOCK_BYTES), b"")
        lines = sum(block.count(b"\n") or block.count(b"\r") for block in blocks)
        limits.check_limit(lines, limits.MAX_POINTS, "lines", "crop or thin the table")
