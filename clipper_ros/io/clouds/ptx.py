"""Leica's PTX: for each scan, ten lines with its size and its pose, then a line for each ray."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.clouds.header import parse_count
from clipper_ros.io.records import check_point_count, gather_finite
from clipper_ros.io.tables.cells import Layout, parse_rows
from clipper_ros.io.text import as_text, line_blocks

HEADER_LINES, BLOCK_LINES = 10, 2**15


def read_ptx(stream: BinaryIO) -> Array:
    """Return the returns of all scans, each moved by its pose."""
    with as_text(stream) as text:
        lines = itertools.chain.from_iterable(line_blocks(text))
        blocks = list(_blocks(lines))
    return gather_finite((block.T for block in blocks), sum(map(len, blocks)))


def _blocks(lines: Iterator[str]) -> Iterator[Array]:
    line, total = 1, 0
    for first in lines:
        if not first.strip():
            line += 1
            continue
        header = [first, *_take(lines, HEADER_LINES - 1)]
        count = parse_count(first.strip(), "columns") * parse_count(header[1].strip(), "rows")
        check_point_count(total := total + count, "the file")
        # The matrix acts on row vectors, so the translation is its last line.
        pose = as_transform(_rows(header[6:], line + 6, 4).T, f"the matrix on line {line + 6}")
        line += HEADER_LINES
        for start in range(0, count, BLOCK_LINES):
            points = _rows(_take(lines, min(BLOCK_LINES, count - start)), line + start, 3)
            # A ray with no return is written as zeros.
            yield apply(pose, points[points.any(axis=1) & np.isfinite(points).all(axis=1)])
        line += count


def _take(lines: Iterator[str], count: int) -> list[str]:
    if len(taken := list(itertools.islice(lines, count))) < count:
        raise InputError("the file is truncated: a scan lacks lines; copy or save it again")
    return taken


def _rows(lines: list[str], first_line: int, wanted: int) -> Array:
    decimal = "," if any("," in line for line in lines) else "."
    # Some writers leave the colour off a ray with no return.
    cut = [" ".join(line.split(None, wanted)[:wanted]) for line in lines]
    return parse_rows(cut, first_line, Layout(None, decimal, wanted, tuple(range(wanted))))
