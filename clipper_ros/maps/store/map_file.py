"""`MapFile`: a map.db, read as it is needed and written as the drive goes."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.maps.records import SCAN, Link, Place
from clipper_ros.maps.store import database, rows, schema
from clipper_ros.maps.submaps import Submap

# While the disk refuses, the points of so many places wait in memory. Later places lose theirs.
MAX_UNSAVED = 2000


class MapFile:
    """A `Store`. Threads may share it. Without a `path` it is temporary.

    Args:
        as_writer: add to the map, and make it if there is none. A disk that refuses is no error:
            changes wait, and `save` says why.

    Raises:
        InputError: if the file is damaged, foreign, newer, or being written. It is left as it is.
    """

    def __init__(self, path: PathLike | None = None, *, as_writer: bool = False) -> None:
        self.path: Path | None = None if path is None else as_path(path)
        self.fingerprint = 0
        self._lock, self._resources = threading.RLock(), ExitStack()
        self._database: sqlite3.Connection | None = None
        self._changes: dict[object, tuple[str, tuple[Any, ...]]] = {}
        self._unsaved: dict[int, Submap] = {}
        self._is_closed = False
        if self.path is None:
            self._database = sqlite3.connect("", check_same_thread=False)
            self._resources.callback(self._database.close)
            database.initialise(self._database)
        elif as_writer and database.is_new(self.path):
            self.save()
        else:
            self._open(self.path, as_writer)

    def __enter__(self) -> MapFile:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file. What was not saved is lost."""
        with self._lock:
            self._is_closed = True
            self._resources.close()

    def graph(self) -> tuple[list[tuple[Place, Array]], list[Link]]:
        """See `Store`."""
        if self._database is None:
            return [], []
        with self._lock, database.refusing(self.path), self._database:
            self._database.execute("BEGIN")  # A writer may be at work.
            poses = [rows.pose(row[1]) for row in self._rows("poses")]
            places = list(zip(map(rows.to_place, self._rows("places")), poses, strict=True))
            return places, [rows.to_link(row) for row in self._rows("closures")]

    def scans(self, session: int) -> Array:
        """See `Store`."""
        with self._lock, database.refusing(self.path):
            parts = [row[2] for row in self._rows("scans", "WHERE session = ?", session)]
            return np.frombuffer(b"".join(parts), SCAN)

    def submap(self, place: Place) -> Submap:
        """See `Store`."""
        with self._lock, database.refusing(self.path):
            if place.id in self._unsaved:
                return self._unsaved[place.id]
            (row,) = self._rows("clouds", "WHERE id = ?", place.id)
            return rows.to_submap(place, row)

    def add_place(self, place: Place, submap: Submap, pose: Array) -> None:
        """See `Store`."""
        with self._lock:
            if len(self._unsaved) >= MAX_UNSAVED:
                empty = submap.packed[:0].copy(), submap.seen_from[:0].copy()
                submap = replace(submap, packed=empty[0], seen_from=empty[1])
            self._unsaved[place.id] = submap
            self._change("places", *rows.from_place(place))
            self._change("clouds", *rows.from_submap(place, submap))
            self._change("poses", place.id, rows.blob(pose))

    def add_scans(self, session: int, scans: Array) -> None:
        """See `Store`."""
        if len(scans):
            row = session, int(scans["id"][0]), scans.tobytes()
            with self._lock:
                self._changes["scans", row[:2]] = schema.insert("scans", *row)

    def change_graph(
        self, added: Iterable[Link], removed: Iterable[Link], poses: Mapping[int, Array]
    ) -> None:
        """See `Store`."""
        with self._lock:
            for link in added:
                self._change("closures", *rows.from_link(link))
            for link in removed:
                self._changes["closures", link.id] = "DELETE FROM closures WHERE id = ?", (link.id,)
            for number, pose in poses.items():
                self._change("poses", number, rows.blob(pose))

    def save(self) -> str:
        """See `Store`."""
        with self._lock:
            try:
                with self._writable() as transaction:
                    for change in self._changes.values():
                        transaction.execute(*change)
            except (InputError, OSError, sqlite3.Error) as error:
                cause = str(error).removeprefix(f"{self.path}: ").partition(";")[0]
                return (
                    f"the map is not being saved to {self.path or 'its temporary file'} ({cause}); "
                    "it is kept in memory, so free some space or allow writing there"
                )
            self._changes.clear()
            self._unsaved.clear()
            return ""

    def _writable(self) -> sqlite3.Connection:
        if self._is_closed:
            raise InputError("it is closed")
        if self._database is None and self.path is not None:
            if not database.is_new(self.path):
                raise InputError("another file has taken its place")
            database.create(self.path)
            self._open(self.path, as_writer=True)
        assert self._database
        return self._database

    def _open(self, path: Path, as_writer: bool) -> None:
        with ExitStack() as resources, database.refusing(path):
            opened = database.connect(path, resources, as_writer=as_writer)
            with opened:
                opened.execute("BEGIN")
                self.fingerprint = schema.check_contents(opened)
            self._database, self._resources = opened, resources.pop_all()

    def _change(self, table: str, *values: Any) -> None:
        self._changes[table, values[0]] = schema.insert(table, *values)

    def _rows(self, table: str, condition: str = "", *values: int) -> Iterator[Sequence[Any]]:
        if self._is_closed:
            raise InputError("it is closed")
        if self._database:
            yield from schema.rows(self._database.execute(schema.select(table, condition), values))
