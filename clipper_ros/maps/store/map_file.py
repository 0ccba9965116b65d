"""`MapFile`: a map.db, read as it is needed and written as the drive goes."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.saving import drafting, is_free
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.store import database, rows, schema
from clipper_ros.maps.submaps import HOLLOW, Submap, SubmapCloud
from clipper_ros.odometry.noise import NoiseModel

# While the disk refuses, the points of so many submaps wait in memory. Later ones lose theirs.
MAX_UNSAVED = 2000


class MapFile:
    """Changes wait in memory until `save`, which keeps all of them or none. Threads may share it.

    Args:
        path: of the map. Without one it is temporary.
        as_writer: add to the map, and make it if there is none. A disk that refuses is no error:
            changes wait, and `save` says why.
        draft: begin a new map in this empty file, which is to replace `path`.

    Raises:
        InputError: if the file is damaged, foreign, newer, or being written. It is left as it is.
    """

    def __init__(
        self, path: PathLike | None = None, *, as_writer: bool = False, draft: Path | None = None
    ) -> None:
        self.path: Path | None = None if path is None else as_path(path)
        self.fingerprint = 0
        self._lock, self._resources = threading.RLock(), ExitStack()
        self._database: sqlite3.Connection | None = None
        self._changes: dict[object, tuple[str, tuple[Any, ...]]] = {}
        self._unsaved: dict[int, SubmapCloud] = {}
        # The rows' ids, by the keys of the submaps and of the closures; and the last that was used.
        self._ids: dict[tuple[Any, ...], int] = {}
        self._last_id = {"places": -1, "closures": -1}
        self._is_closed = self._is_claimed = False
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            if self.path is None or draft:
                self._begin(draft)
            else:
                self._is_claimed = as_writer and database.claim(self.path, self._resources)
                self.save() if as_writer and is_free(self.path) else self._open(
                    self.path, as_writer
                )
            on_failure.pop_all()

    def __enter__(self) -> MapFile:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file. What was not saved is lost."""
        with self._lock:
            self._is_closed = True
            if self._database:
                self._database.close()
            self._resources.close()

    def graph(self) -> tuple[list[tuple[Submap, Array]], list[Factor]]:
        """Return the saved submaps with their `T_map_submap`, oldest first, and the closures."""
        if self._database is None:
            return [], []
        models: dict[int, NoiseModel] = {}
        with self._lock, database.refusing(self.path), self._database:
            self._database.execute("BEGIN")  # A writer may be at work.
            poses = [rows.pose(row[1]) for row in self._rows("poses")]
            submaps = {
                number: rows.to_submap(row, models, partial(self._cloud, number))
                for number, *row in self._rows("places")
            }
            closures = {n: rows.to_closure(row, submaps) for n, *row in self._rows("closures")}
            for table, items in (("places", submaps), ("closures", closures)):
                self._ids.update({item.key: number for number, item in items.items()})
                self._last_id[table] = max([self._last_id[table], *items])
            return list(zip(submaps.values(), poses, strict=True)), list(closures.values())

    def hollow(self) -> set[object]:
        """Return the keys of those submaps of the `graph` whose points were dropped."""
        with self._lock, database.refusing(self.path):
            numbers = {row[0] for row in self._rows("clouds", "WHERE unit = 0")}
            return {key for key, n in self._ids.items() if n in numbers and len(key) == 2}

    def scans(self, session: int) -> Array:
        """Return the saved `SCAN` records of a session."""
        with self._lock, database.refusing(self.path):
            parts = self._rows("scans", "WHERE session = ?", session)
            return rows.array(b"".join(rows.array(row[2], "u1").data for row in parts), rows.SCAN)

    def add_submap(self, submap: Submap, pose: Array) -> Submap:
        """Add a submap to the `graph`. Return one like it whose points are read from here."""
        cloud = submap.read()
        with self._lock:
            if len(self._unsaved) >= MAX_UNSAVED:
                empty = cloud.packed[:0].copy(), cloud.seen_from[:0].copy()
                cloud = replace(cloud, packed=empty[0], seen_from=empty[1])
            self._unsaved[number := self._new_id("places", submap.key)] = cloud
            self._change("places", number, *rows.from_submap(submap))
            self._change("clouds", number, *rows.from_cloud(cloud))
            self._change("poses", number, rows.blob(pose))
        return replace(submap, read=partial(self._cloud, number))

    def drop_points(self, submap: Submap) -> None:
        """Keep nothing of a submap's points."""
        with self._lock:
            self._unsaved[number := self._ids[submap.key]] = HOLLOW
            self._change("clouds", number, *rows.from_cloud(HOLLOW))

    def add_scans(self, session: int, scans: Array) -> None:
        """Add `SCAN` records."""
        if len(scans):
            row = session, int(scans["id"][0]), scans.tobytes()
            with self._lock:
                self._changes["scans", row[:2]] = schema.insert("scans", *row)

    def change_graph(
        self, added: Iterable[Factor], removed: Iterable[Factor], poses: Mapping[Any, Array]
    ) -> None:
        """Add and remove closures, and move the submaps of some keys."""
        with self._lock:
            for each in added:
                ends = self._ids[each.source.key], self._ids[each.target.key]
                blobs = rows.blob(each.T), rows.blob(each.covariance)
                self._change("closures", self._new_id("closures", each.key), *ends, *blobs)
            for number in (self._ids.pop(each.key) for each in removed):
                self._changes["closures", number] = "DELETE FROM closures WHERE id = ?", (number,)
            for key, pose in poses.items():
                self._change("poses", self._ids[key], rows.blob(pose))

    def save(self, *, insist: bool = False) -> str:
        """Write what waits. Return why that failed, or "".

        If a reader is in the way, to `insist` leaves it the old file, and renames a copy over that.
        """
        with self._lock:
            try:
                try:
                    self._write(self._writable())
                except sqlite3.Error as error:
                    if not (insist and self.path and database.is_busy(error)):
                        raise
                    self._replace(self.path)
            except (InputError, sqlite3.Error) as error:
                why = error.problem if isinstance(error, InputError) else str(error)
                if isinstance(error, sqlite3.Error):
                    why += "; free some space, or allow writing there"
                if database.is_busy(error):
                    why = "another program is reading it; close that"
                return f"the map is not being saved to {self.path or 'its temporary file'}: {why}"
            self._changes.clear()
            self._unsaved.clear()
            return ""

    def _write(self, connection: sqlite3.Connection) -> None:
        with connection:
            for change in self._changes.values():
                connection.execute(*change)

    def _writable(self) -> sqlite3.Connection:
        if self._is_closed:
            raise InputError("it is closed")
        if self._database is None and self.path is not None:
            with suppress(OSError):
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self._is_claimed = self._is_claimed or database.claim(self.path, self._resources)
            if not is_free(self.path):
                raise InputError("another file has taken its place; move that away")
            database.drop_stale_journal(self.path)
            self._replace(self.path)
        assert self._database
        return self._database

    def _replace(self, path: Path) -> None:
        """Write the map anew, with its changes or else empty, and go on in that file."""
        with drafting(path) as draft, closing(database.unjournalled(draft)) as copy:
            if self._database:
                with self._database:
                    # `backup` would wait for ever on a file that cannot even be read.
                    self._database.execute("BEGIN").execute("SELECT count(*) FROM poses").fetchall()
                    self._database.backup(copy)
                self._write(copy)
            else:
                database.initialise(copy)
        old, self._database = self._database, database.connect(path, as_writer=True)
        if old:
            old.close()

    def _begin(self, draft: Path | None) -> None:
        try:
            self._database = database.unjournalled(draft) if draft else database.temporary()
            database.initialise(self._database)
        except sqlite3.Error as error:
            raise InputError(f"no map can be begun ({error}); make room", self.path) from None

    def _open(self, path: Path, as_writer: bool) -> None:
        with database.refusing(path):
            self._database = database.connect(path, as_writer=as_writer)
            with self._database:
                self._database.execute("BEGIN")
                self.fingerprint = schema.check_contents(self._database)

    def _cloud(self, number: int) -> SubmapCloud:
        with self._lock, database.refusing(self.path):
            if number in self._unsaved:
                return self._unsaved[number]
            (row,) = self._rows("clouds", "WHERE id = ?", number)
            return rows.to_cloud(row[1:])

    def _new_id(self, table: str, key: tuple[Any, ...]) -> int:
        self._last_id[table] = self._ids[key] = self._last_id[table] + 1
        return self._ids[key]

    def _change(self, table: str, *values: Any) -> None:
        self._changes[table, values[0]] = schema.insert(table, *values)

    def _rows(self, table: str, condition: str = "", *values: int) -> Iterator[Sequence[Any]]:
        if self._is_closed:
            raise InputError("it is closed")
        if self._database:
            yield from schema.rows(self._database.execute(schema.select(table, condition), values))
