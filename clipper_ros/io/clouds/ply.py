"""The vertices and the faces of a PLY file, as text or in either byte order."""

from __future__ import annotations

import io
import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Literal

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.clouds.header import parse_count, read_header, read_text_points
from clipper_ros.io.records import (
    Gather,
    check_point_count,
    find_xyz,
    gather_finite,
    read_records,
    require_bytes,
    xyz_record,
)
from clipper_ros.io.tables.cells import Layout, parse_rows
from clipper_ros.io.text import as_text, line_blocks

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_TYPE_NAMES = {
    "char": "int8",
    "uchar": "uint8",
    "short": "int16",
    "ushort": "uint16",
    "int": "int32",
    "uint": "uint32",
    "float": "float32",
    "double": "float64",
}
_TYPE_NAMES = {*_OLD_TYPE_NAMES.values(), "int64", "uint64"}
BLOCK_LINES = 2**15

ByteOrder = Literal["little", "big"]


@dataclass(frozen=True)
class _Property:
    name: str
    dtype: np.dtype[Any]
    length_bytes: int = 0  # of the length that precedes a list; 0 for a single value


@dataclass(frozen=True)
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)


def read_ply(stream: BinaryIO, timed: bool = False, *, gather: Gather = gather_finite) -> Array:
    """Return the finite vertices, `timed` or not."""
    lines, storage, elements = _header(stream)
    at = next((at for at, each in enumerate(elements) if each.name.lower() == "vertex"), None)
    if at is None:
        raise InputError("the header has no vertex element; save the points as vertices")
    vertex = elements[at]
    single = [each for each in vertex.properties if not each.length_bytes]
    names, has_lists = [each.name for each in single], len(single) < len(vertex.properties)
    picks = find_xyz(names, "the file", timed=timed)
    check_point_count(vertex.count, "the file")
    if storage == "ascii":
        skip, width = len(lines) + sum(element.count for element in elements[:at]), len(names)
        if has_lists:
            rows = list(_text_without_lists(stream, skip, vertex, picks))
            return gather_finite((each.T for each in rows), sum(map(len, rows)), len(picks))
        is_last = vertex is elements[-1]
        return read_text_points(
            stream,
            skip=skip,
            count=vertex.count,
            width=width,
            picks=picks,
            is_last=is_last,
            gather=gather,
        )
    order: ByteOrder = "big" if storage == "binary_big_endian" else "little"
    for element in elements[:at]:
        _skip(stream, element, order)
    record = xyz_record(names, [each.dtype for each in single], [1] * len(names), timed)
    if has_lists:
        vertices = np.frombuffer(_without_lists(stream, vertex, order), record)
        return gather_finite([[vertices[a] for a in record.names or ()]], vertex.count, len(picks))
    return read_records(stream, record, vertex.count, gather)


def read_mesh(stream: BinaryIO) -> tuple[Array, Array] | None:
    """Return the vertices, and the rows of three for each triangle; or None without faces."""
    lines, storage, elements = _header(stream)
    at = next((k for k, e in enumerate(elements) if e.name.lower() == "face" and e.count), None)
    if at is None:
        return None
    face = elements[at]
    check_point_count(face.count, "its list of faces")
    if not any(each.name.startswith("vertex_ind") for each in face.properties):
        raise InputError("its faces have no vertex_indices; save it again, or without faces")
    if storage == "ascii":
        corners = _text_faces(stream, len(lines) + sum(e.count for e in elements[:at]), face)
    else:
        order: ByteOrder = "big" if storage == "binary_big_endian" else "little"
        for element in elements[:at]:
            _skip(stream, element, order)
        corners = _binary_faces(stream, face, order)
    fans = ((each[0], *pair) for each in corners for pair in itertools.pairwise(each[1:]))
    triangles = np.array(list(fans), float).reshape(-1, 3)
    stream.seek(0)
    vertices = read_ply(stream)
    is_whole = any(e.name.lower() == "vertex" and e.count == len(vertices) for e in elements)
    if not (is_whole and ((triangles >= 0) & (triangles < len(vertices))).all()):
        raise InputError("a face has a corner that is missing or not finite; save the mesh again")
    return vertices, triangles.astype(int)


def _text_faces(stream: BinaryIO, skip: int, face: _Element) -> Iterator[list[int]]:
    with as_text(stream) as text:
        lines = itertools.chain.from_iterable(line_blocks(text))
        wanted = itertools.islice(lines, min(skip, sys.maxsize // 2), None)
        for _ in range(face.count):
            words = iter(next(wanted, "").split())
            for each in face.properties:
                count = parse_count(next(words, ""), "face") if each.length_bytes else 1
                values = list(itertools.islice(words, min(count, sys.maxsize)))
                if each.name.startswith("vertex_ind"):
                    yield [parse_count(value, "corner of a face") for value in values]


def _binary_faces(stream: BinaryIO, face: _Element, byte_order: ByteOrder) -> Iterator[list[int]]:
    data, at = stream.read(), 0
    for _ in range(face.count):
        for each in face.properties:
            length = data[at : (at := at + each.length_bytes)]
            count = int.from_bytes(length, byte_order) if each.length_bytes else 1
            values = data[at : (at := at + count * each.dtype.itemsize)]
            if at > len(data):
                raise InputError("the file is truncated: it lacks faces; copy or save it again")
            if each.name.startswith("vertex_ind"):
                yield np.frombuffer(values, each.dtype).tolist()


def _header(stream: BinaryIO) -> tuple[list[list[str]], str, list[_Element]]:
    lines = read_header(stream, "end_header")
    storage = next((words[1] for words in lines if words[:1] == ["format"] and words[1:]), None)
    if storage not in _BYTE_ORDERS:
        raise InputError(f"the header's format is not one of {', '.join(_BYTE_ORDERS)}; mend it")
    return lines, storage, _elements(lines, _BYTE_ORDERS[storage])


def _elements(lines: list[list[str]], byte_order: str) -> list[_Element]:
    elements: list[_Element] = []
    for number, words in enumerate(lines, 1):
        match words:
            case ["element", name, count]:
                elements.append(_Element(name, parse_count(count, f"count of {name:.40}")))
            case ["property", "list", length, item, name] if elements:
                size = _dtype(length, byte_order).itemsize
                elements[-1].properties.append(_Property(name, _dtype(item, byte_order), size))
            case ["property", item, name] if elements:
                elements[-1].properties.append(_Property(name, _dtype(item, byte_order)))
            case ["element" | "property", *_]:
                raise InputError(f"line {number} of the header is malformed; mend it")
    return elements


def _dtype(name: str, byte_order: Any) -> np.dtype[Any]:
    name = _OLD_TYPE_NAMES.get(name, name)
    if name not in _TYPE_NAMES:
        raise InputError(f"the header has the unknown type {name!r:.40}; mend it")
    return np.dtype(name).newbyteorder(byte_order)


def _skip(stream: BinaryIO, element: _Element, byte_order: ByteOrder) -> None:
    """Go past an element. With lists in it, only walking through it tells where it ends."""
    if any(each.length_bytes for each in element.properties):
        _without_lists(stream, element, byte_order)
        return
    size = element.count * sum(each.dtype.itemsize for each in element.properties)
    require_bytes(stream, size)
    stream.seek(size, io.SEEK_CUR)


def _without_lists(stream: BinaryIO, element: _Element, byte_order: ByteOrder) -> bytearray:
    """Read an element, and return its single values. PCL writes a field of several as a list."""
    steps = [(each.length_bytes, each.dtype.itemsize) for each in element.properties]
    require_bytes(stream, element.count * sum(counted or size for counted, size in steps))
    kept = bytearray()
    for _ in range(element.count):
        for counted, size in steps:
            if not counted:
                kept += stream.read(size)
            elif (length := int.from_bytes(stream.read(counted), byte_order)) > 255:
                require_bytes(stream, length * size)
                stream.seek(length * size, io.SEEK_CUR)
            else:
                stream.seek(length * size, io.SEEK_CUR)
    require_bytes(stream, element.count * sum(s for counted, s in steps if not counted) - len(kept))
    return kept


def _text_without_lists(
    stream: BinaryIO, skip: int, vertex: _Element, picks: list[int]
) -> Iterator[Array]:
    """Yield blocks of the picked single values in the lines that follow `skip` others."""
    is_list, first = [bool(each.length_bytes) for each in vertex.properties], skip + 1
    layout = Layout(None, ".", is_list.count(False), (*picks,))
    with as_text(stream) as text:
        lines = itertools.chain.from_iterable(line_blocks(text))
        wanted = itertools.islice(lines, min(skip, sys.maxsize // 2), None)
        for start in range(0, vertex.count, BLOCK_LINES):
            count = min(BLOCK_LINES, vertex.count - start)
            block = [_singles(line, is_list) for line in itertools.islice(wanted, count)]
            if len(rows := parse_rows(block, first + start, layout)) < count:
                raise InputError("the file is truncated: it lacks vertices; copy or save it again")
            yield rows


def _singles(line: str, is_list: list[bool]) -> str:
    words, kept, at = line.split(), [], 0
    for counted in is_list:
        if not counted:
            kept += words[at : at + 1]
        elif at < len(words):
            at += parse_count(words[at], "length of a list")
        at += 1
    return " ".join(kept)
