"""The vertices of a PLY file, as text or in either byte order. Faces are passed over."""

from __future__ import annotations

import io
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Literal

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.clouds.header import parse_count, read_header, read_text_points
from clipper_ros.io.records import find_xyz, read_records, require_bytes, xyz_record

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


def read_ply(stream: BinaryIO) -> Array:
    """Return the finite vertices."""
    lines = read_header(stream, "end_header")
    storage = next((words[1] for words in lines if words[:1] == ["format"] and words[1:]), None)
    if storage not in _BYTE_ORDERS:
        raise InputError(f"the header's format is not one of {', '.join(_BYTE_ORDERS)}; mend it")
    elements = _elements(lines, _BYTE_ORDERS[storage])
    at = next((at for at, each in enumerate(elements) if each.name.lower() == "vertex"), None)
    if at is None:
        raise InputError("the header has no vertex element; save the points as vertices")
    vertex, names = elements[at], [each.name for each in elements[at].properties]
    if any(each.length_bytes for each in vertex.properties):
        raise InputError("the vertices have a list property; save them without it")
    if storage == "ascii":
        return read_text_points(
            stream,
            skip=len(lines) + sum(element.count for element in elements[:at]),
            count=vertex.count,
            width=len(names),
            picks=find_xyz(names, "the file"),
            is_last=vertex is elements[-1],
        )
    for element in elements[:at]:
        _skip(stream, element, "big" if storage == "binary_big_endian" else "little")
    record = xyz_record(names, [each.dtype for each in vertex.properties], [1] * len(names))
    return read_records(stream, record, vertex.count)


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


def _skip(stream: BinaryIO, element: _Element, byte_order: Literal["little", "big"]) -> None:
    """Go past an element. With lists in it, only walking through it tells where it ends."""
    least = sum(each.length_bytes or each.dtype.itemsize for each in element.properties)
    require_bytes(stream, element.count * least)
    if not any(each.length_bytes for each in element.properties):
        stream.seek(element.count * least, io.SEEK_CUR)
        return
    for _ in range(element.count):
        for each in element.properties:
            length = 1
            if each.length_bytes:
                length = int.from_bytes(stream.read(each.length_bytes), byte_order)
            if length > 255:
                require_bytes(stream, length * each.dtype.itemsize)
            stream.seek(length * each.dtype.itemsize, io.SEEK_CUR)
