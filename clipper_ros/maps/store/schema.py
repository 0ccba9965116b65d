"""The tables of map.db, and how a file is told to be a sound one. docs/maps.md has the format."""

from __future__ import annotations

import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from clipper_ros.errors import InputError
from clipper_ros.io.files import reading

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"CLPR", "big")
SQLITE = b"SQLite format 3\0"

# Each table ends in a checksum too. Blobs are little-endian arrays.
TABLES = {
    "places": "id INTEGER PRIMARY KEY, session, scan, stamp_ns, range, drift, odometry, odometer",
    "clouds": "id INTEGER PRIMARY KEY, unit, points, origins, seen_from, blur",
    "poses": "id INTEGER PRIMARY KEY, pose",
    "closures": "id INTEGER PRIMARY KEY, source, target, pose, covariance",
    "scans": "session, first, records",
}
STATEMENTS = {f"CREATE TABLE {name} ({columns}, checksum)" for name, columns in TABLES.items()}

_HEADER = struct.Struct(">16s44xI4xI")


def damaged(what: object) -> InputError:
    """Return the error for a map that cannot be trusted."""
    return InputError(f"the map is damaged ({what}); restore a copy of it, or map the site again")


def is_database(path: Path) -> bool:
    """Return whether a file is one of SQLite's, be it a map or not."""
    with reading(path) as stream:
        return stream.read(len(SQLITE)) == SQLITE


def check_header(path: Path) -> None:
    """Refuse a foreign or a newer file, before SQLite could touch it."""
    with reading(path) as stream:
        magic, version, application = _HEADER.unpack(stream.read(_HEADER.size).ljust(_HEADER.size))
        if magic != SQLITE or application != APPLICATION_ID:
            raise InputError(
                "this is no map of clipper_ros, or its header is damaged; give a map.db that "
                "`clipper-ros loops` or `loop_closure_node` wrote"
            )
        if version != FORMAT_VERSION:
            raise InputError(
                f"its format version is {version} and this clipper_ros reads {FORMAT_VERSION}; "
                "update clipper_ros"
            )


def empty_map() -> Iterator[str]:
    """Yield the statements that make a new database a map."""
    yield f"PRAGMA application_id = {APPLICATION_ID}"
    yield f"PRAGMA user_version = {FORMAT_VERSION}"
    yield from sorted(STATEMENTS)


def check_contents(database: sqlite3.Connection) -> int:
    """Read a whole map, row by row. Return a fingerprint of its points and poses."""
    # A view or a trigger would run when a table is used.
    if {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master")} != STATEMENTS:
        raise damaged("its tables are not those of a map")
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise damaged(" ".join(str(verdict).split())[:100])
    sums = [row[-1] for table in TABLES for row in _checked(database.execute(select(table)))]
    ids = [
        database.execute(f"SELECT id FROM {t}").fetchall() for t in ("places", "clouds", "poses")
    ]
    ends = database.execute("SELECT source FROM closures UNION SELECT target FROM closures")
    if not (ids[0] == ids[1] == ids[2] and set(ends) <= set(ids[0])):
        raise damaged("a place is missing")
    return hash(tuple(sums))


def select(table: str, condition: str = "") -> str:
    """Return the query for a table's rows, in their order."""
    return f"SELECT * FROM {table} {condition} ORDER BY rowid"


def rows(cursor: sqlite3.Cursor) -> Iterator[Sequence[Any]]:
    """Yield a query's rows without their checksums, each checked."""
    return (row[:-1] for row in _checked(cursor))


def insert(table: str, *values: Any) -> tuple[str, tuple[Any, ...]]:
    """Return the statement and the values that add a row, or replace that of the same id."""
    marks = ", ".join("?" * (len(values) + 1))
    return f"INSERT OR REPLACE INTO {table} VALUES ({marks})", (*values, _checksum(values))


def _checked(cursor: sqlite3.Cursor) -> Iterator[Sequence[Any]]:
    for row in cursor:
        if _checksum(row[:-1]) != row[-1]:
            raise damaged("a checksum differs")
        yield row


def _checksum(values: Sequence[Any]) -> int:
    total = 0
    for value in values:
        if not isinstance(value, bytes):
            kind = {int: "<q", float: "<d"}.get(type(value))
            value = struct.pack(kind, value) if kind else b""
        total = zlib.crc32(value, total)
    return total
