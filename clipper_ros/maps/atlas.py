"""`Atlas`: the submaps of a map, in one frame wherever closures join their sessions."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.maps.pose_graph import Factor, PoseGraph
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.submaps import HOLLOW, Submap
from clipper_ros.odometry.keyframes import Keyframe

Key: TypeAlias = tuple[int, int]

# A session with fewer submaps was a false start. It does not set the map's frame.
FOUNDING_SUBMAPS = 3
# In ranges and radians: a submap that moves by less keeps its stored pose.
UNMOVED = 1e-6


class Atlas:
    """Keeps a `store` up to date. The points stay there.

    One thread may add submaps while another changes the closures. A submap that is passed over
    leaves the graph, and keeps only its way: its closure, if it has one, ties it to a place.
    """

    def __init__(self, store: MapFile) -> None:
        self.store = store
        self.version = 0  # rises with every change
        self._lock = threading.RLock()
        self._submaps: dict[Key, Submap] = {}
        self._poses: dict[Key, Array] = {}
        self._sessions: dict[int, list[Submap]] = {}
        self._passed: dict[Key, Submap] = {}
        self._ties: dict[Key, list[Factor]] = {}
        self._closures: dict[object, Factor] = {}
        (submaps, closures), hollow = store.graph(), store.hollow()
        for submap, pose in submaps:
            if submap.key in hollow:
                self._passed[submap.key] = submap
            else:
                self._keep(submap, pose)
        self._enter(self._closures, closures, [])
        self._parts: list[list[int]] | None = None
        self.session_ids = itertools.count(max(self._sessions, default=-1) + 1)

    @classmethod
    def of_finished(cls, store: MapFile) -> Atlas:
        """Return the atlas of a map that is to be used, and so must not be empty."""
        if not (atlas := cls(store)).main():
            raise InputError(
                f"{store.path}: the map has no places yet; drive further while mapping"
            )
        return atlas

    def submaps(self, sessions: Iterable[int] | None = None) -> list[Submap]:
        """Return those of some sessions, by default the `main` ones, as they were driven."""
        with self._lock:
            numbers = self.main() if sessions is None else sessions
            return [submap for number in numbers for submap in self._sessions.get(number, [])]

    def closures(self, sessions: Collection[int]) -> list[Factor]:
        """Return those `factors` that are no seams."""
        return [each for each in self.factors(sessions) if not each.is_seam]

    def factors(self, sessions: Collection[int]) -> list[Factor]:
        """Return the closures and seams whose source is in one of some sessions."""
        with self._lock:
            found = itertools.chain(self._closures.values(), *self._ties.values())
            return [each for each in found if each.source.session in sessions]

    def way(self, session: int) -> list[Submap]:
        """Return the submaps of a session that have a pose, be they passed over or not."""
        with self._lock:
            tied = (self._passed[key] for key in self._ties if key[0] == session)
            return sorted([*self.submaps([session]), *tied], key=lambda each: each.id)

    def poses(self, submaps: Iterable[Keyframe]) -> Array:
        """Return the (n, 4, 4) `T_map_submap`, all of one moment."""
        with self._lock:
            return np.array([self._pose(submap.key) for submap in submaps]).reshape(-1, 4, 4)

    def correction(self, session: int) -> Array:
        """Return what takes a session's odometry, as of its latest submap, to the map's frame."""
        with self._lock:
            if not (submaps := self._sessions.get(session)):
                return np.eye(4)
            return np.asarray(self._poses[submaps[-1].key] @ invert(submaps[-1].pose))

    def parts(self) -> list[list[int]]:
        """Return the groups of sessions that closures join. The first group is the map.

        Each is in the frame of its first session: the oldest that was no false start.
        """
        with self._lock:
            if self._parts is None:
                self._parts = self._find_parts(self._closures.values())
            return self._parts

    def sessions(self) -> list[int]:
        """Return all of them, joined or not, in the order of their numbers."""
        with self._lock:
            return sorted(self._sessions)

    def main(self) -> list[int]:
        """Return the sessions that are in the map's frame."""
        return next(iter(self.parts()), [])

    def left_out(self) -> str:
        """Return a remark on the other sessions, or ""."""
        apart = ", ".join(map(str, sorted(itertools.chain(*self.parts()[1:]))))
        return apart and f"left out, as no closure joins them to the map: sessions {apart}"

    def add(self, submap: Submap, pose: Array | None = None) -> Submap:
        """Take a submap, and return it as stored. Without a `pose`, its odometry gives it one."""
        with self._lock:
            pose = self.correction(submap.session) @ submap.pose if pose is None else pose
            stored = self.store.add_submap(submap, pose)
            if submap.read().unit == HOLLOW.unit:
                self._passed[submap.key] = stored
                return stored
            self._keep(stored, pose)
            if len(self._sessions[submap.session]) <= FOUNDING_SUBMAPS:
                self._parts = None
            self.version += 1
            return stored

    def is_closed_at(self, place: Keyframe, *, without: Keyframe | None = None) -> bool:
        """Return whether a closure of the graph ends at a place, but for those `without` has."""
        with self._lock:
            return any(
                place.key in (each.source.key, each.target.key) and not each.is_seam
                for each in self._closures.values()
                if not (without and each.source.key == without.key)
            )

    def pass_over(self, submap: Submap) -> bool:
        """Drop a submap's points, and take it from the graph, unless closures lead to it."""
        with self._lock:
            key = submap.key
            own = [e for e in self._closures.values() if key in (e.source.key, e.target.key)]
            if any(each.target.key == key and not each.is_seam for each in own):
                return False
            self._passed[key] = self._submaps.pop(key)
            self._sessions[submap.session].remove(self._passed[key])
            del self._poses[key]
            self._closures = {k: each for k, each in self._closures.items() if each not in own}
            self._enter(self._closures, [each for each in own if not each.is_seam], [])
            self.store.change_graph([], [each for each in own if each.is_seam], {})
            self.store.drop_points(submap)
            self.version += 1
            return True

    def link(self, seam: Factor) -> None:
        """Take a seam. It counts from the next `revise`."""
        with self._lock:
            self._closures[seam.key] = self._own(seam)
            self.store.change_graph([seam], [], {})

    def revise(
        self, added: Sequence[Factor], removed: Sequence[Factor] = (), sessions: Iterable[int] = ()
    ) -> None:
        """Change the closures. Optimise each part that this touches, or that has `sessions`."""
        with self._lock:
            added, removed = (
                [self._own(each) for each in some if each.target.key in self._submaps]
                for some in (added, removed)
            )
            self._enter(closures := dict(self._closures), added, removed)
            touched = {end.session for e in (*added, *removed) for end in (e.source, e.target)}
            touched.update(sessions)
            groups = [part for part in self._find_parts(closures.values()) if touched & set(part)]
            parts = [self.submaps(group) for group in groups]
            origins = [self._poses[submaps[0].key] for submaps in parts]
        moved: dict[Key, Array] = {}
        for submaps, origin in zip(parts, origins, strict=True):
            poses = PoseGraph(submaps, closures.values()).optimise(origin)
            moved.update(zip([each.key for each in submaps], poses, strict=True))
        with self._lock:
            self._closures, self._parts = closures, None
            self.store.change_graph(added, removed, self._move(moved))

    def transform(self, T_new_map: Array) -> None:
        """Move the `main` sessions to another frame."""
        with self._lock:
            self.place_at({each.key: T_new_map @ self._poses[each.key] for each in self.submaps()})

    def place_at(self, poses: Mapping[Key, Array]) -> None:
        """Put submaps where a finer graph of the same measurements has them."""
        with self._lock:
            self.store.change_graph([], [], self._move(dict(poses)))

    def _own(self, factor: Factor) -> Factor:
        """The caller's submaps would keep their points in memory."""
        source = self._submaps.get(factor.source.key) or self._passed[factor.source.key]
        return replace(factor, source=source, target=self._submaps[factor.target.key])

    def _enter(
        self, graph: dict[object, Factor], added: Iterable[Factor], removed: Iterable[Factor]
    ) -> None:
        """Change the factors of a `graph`, and the ties of what is not in it."""
        for each in added:
            if each.source.key in self._passed:
                self._ties.setdefault(each.source.key, []).append(each)
            else:
                graph[each.key] = each
        for each in removed:
            ties = [e for e in self._ties.pop(each.source.key, []) if e.key != each.key]
            self._ties.update({each.source.key: ties} if ties else {})
            graph.pop(each.key, None)

    def _pose(self, key: Key) -> Array:
        if key in self._poses:
            return self._poses[key]
        tie = self._ties[key][0]
        return np.asarray(self._poses[tie.target.key] @ tie.T)

    def _move(self, poses: dict[Key, Array]) -> dict[Key, Array]:
        """Take new poses, and carry along the submaps that have come since. Return what changed."""
        for submaps in self._sessions.values():
            for before, submap in itertools.pairwise(submaps):
                if before.key in poses and submap.key not in poses:
                    poses[submap.key] = poses[before.key] @ invert(before.pose) @ submap.pose
        changed = {}
        for key, pose in poses.items():
            shift, turn = pose_gap(pose, self._poses[key])
            if max(shift / self._submaps[key].range, turn) > UNMOVED:
                changed[key] = self._poses[key] = pose
        self.version += 1
        return changed

    def _keep(self, submap: Submap, pose: Array) -> None:
        self._submaps[submap.key], self._poses[submap.key] = submap, pose
        self._sessions.setdefault(submap.session, []).append(submap)

    def _find_parts(self, closures: Iterable[Factor]) -> list[list[int]]:
        def seniority(number: int) -> tuple[bool, int]:
            is_founding = len(self._sessions[number]) >= FOUNDING_SUBMAPS
            return not is_founding, number if is_founding else -number

        group = {number: {number} for number in self._sessions}
        for closure in closures:
            ours, theirs = group[closure.source.session], group[closure.target.session]
            if ours is not theirs:
                ours |= theirs
                group.update(dict.fromkeys(theirs, ours))
        parts = {tuple(sorted(each, key=seniority)) for each in group.values()}
        return [list(part) for part in sorted(parts, key=lambda part: seniority(part[0]))]
