"""`Mapper`: scans in; poses, closures and a map.db out."""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike
from clipper_ros.io.loop_closure import Closure
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import trajectory
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.vertical import level_map
from clipper_ros.odometry.following import Follower
from clipper_ros.odometry.noise import DEFAULT_DRIFT
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS
from clipper_ros.workflows.mapping.session import Session


class Mapper:
    """Makes a map of a drive, or adds the drive to a map. Use it in a `with`, or `close` it.

    Args:
        path: of the map.db, which is saved as the drive goes. Without one the map is temporary.
        level: turn a new map so that z is up. By default, if the scans come with no odometry.
        drift, max_submaps: as for `LoopCloser`.

    Raises:
        InputError: if the file is no sound map, or is being written. It is left as it is.
    """

    def __init__(
        self,
        path: PathLike | MapFile | None = None,
        *,
        level: bool | None = None,
        drift: float = DEFAULT_DRIFT,
        max_submaps: int = DEFAULT_MAX_SUBMAPS,
    ) -> None:
        self._level, self._drift, self._max_submaps = level, drift, max_submaps
        self.follower, self._is_closed = Follower(), False
        self.sessions: list[Session] = []
        with ExitStack() as files:
            store = (
                path
                if isinstance(path, MapFile)
                else files.enter_context(MapFile(path, as_writer=True))
            )
            self.atlas = Atlas(store)
            self._is_new = not self.atlas.main()
            self._begin_session()
            self._files = files.pop_all()

    def __enter__(self) -> Mapper:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(
        self,
        scan: ArrayLike,
        stamp_ns: int | None = None,
        times: ArrayLike | None = None,
        T_odom_lidar: ArrayLike | None = None,
    ) -> Array | None:
        """Take what `LidarOdometry.add` does. Return the scan's `T_map_lidar`, as it is known now.

        That is None if the scan fits nowhere, or its session has not joined the map yet.
        """
        if self._is_closed:
            raise InputError("the mapper is closed; make a new one to add to its map")
        other = None if T_odom_lidar is None else as_transform(T_odom_lidar, "T_odom_lidar")
        followed = self.follower.add(scan, stamp_ns, times, other)
        self._level = other is None if self._level is None else self._level
        if followed.step.session >= len(self.sessions):
            self._catch_up(flush=True)
            self._begin_session()
        session = self.sessions[-1]
        if not followed.step.is_placed:
            session.closer.skip()
            return None
        other = None if self.follower.stands_still else other
        session.closer.follow(followed.points, other, followed.pose, stamp_ns)
        self._catch_up(flush=False)
        if session.T_map_odom is None:
            return None
        return np.asarray(self.atlas.correction(session.session) @ followed.pose)

    @property
    def closures(self) -> list[Closure]:
        """This drive's loop closures so far. Its scans are numbered from 0, as they were added."""
        own = [each.session for each in self.sessions]
        found = self.atlas.closures(own)
        return [each.as_closure() for each in found if each.target.session in own]

    def trajectory(self) -> tuple[Array, Array]:
        """Return the seconds and the corrected (n, 4, 4) `T_map_lidar` of the scans in the map.

        Scans without a stamp have their numbers. Those that could not be placed are left out.
        """
        if self._is_closed:
            return self._trajectory
        self.sessions[-1].save()
        joined = [each.session for each in self.sessions if each.session in self.atlas.main()]
        parts = [(np.empty(0), np.empty((0, 4, 4))), *(trajectory(self.atlas, k) for k in joined)]
        stamps, poses = map(np.concatenate, zip(*parts, strict=True))
        return stamps, poses

    def counts(self) -> dict[str, int]:
        """Return how much of everything there has been, by name, as `LoopCloser.counts` does."""
        counts: Counter[str] = Counter()
        for each in self.sessions:
            counts.update(each.closer.counts())
        return {**counts, "sessions": len(self.sessions)}

    def close(self) -> None:
        """Search the last scans, level the map, and save it. `closures` and `trajectory` remain.

        Raises:
            InputError: if the map cannot be saved.
        """
        if not self._is_closed:
            with self._files:
                self._finish()
                self._trajectory, self._is_closed = self.trajectory(), True

    def _finish(self) -> None:
        self._catch_up(flush=True)
        atlas, session = self.atlas, self.sessions[-1]
        atlas.revise([], sessions=[each.session for each in self.sessions])
        if self._level and self._is_new:
            level_map(atlas)
        session.save(insist=True)
        if session.trouble:
            raise InputError(session.trouble)

    def _begin_session(self) -> None:
        first_id = self.counts().get("scans", 0)
        self.sessions.append(
            Session(self.atlas, drift=self._drift, max_submaps=self._max_submaps, first_id=first_id)
        )

    def _catch_up(self, *, flush: bool) -> None:
        session = self.sessions[-1]
        if flush:
            session.flush()
        while session.closer.waiting:
            session.closer.search()
