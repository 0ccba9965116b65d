"""The pose graph of a map: its places, in one frame wherever closures join their sessions."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert, lever, pose_gap, turned
from clipper_ros.maps.pose_graph import Edge, optimise
from clipper_ros.maps.records import Link, Place, Store
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.noise import LEAST_SIGMA, SIGMAS, slack_covariance

# A session with fewer places was a false start. It does not set the map's frame.
FOUNDING_PLACES = 3
# In ranges and radians: a place that moves by less keeps its stored pose.
UNMOVED = 1e-6


class Atlas:
    """Keeps a `store` up to date. The points stay there.

    One thread may add places while another changes the closures.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.version = 0  # rises with every change
        self._lock = threading.RLock()
        self._places: dict[int, Place] = {}
        self._poses: dict[int, Array] = {}
        self._sessions: dict[int, list[Place]] = {}
        places, links = store.graph()
        self._links = {link.id: link for link in links}
        for place, pose in places:
            self._keep(place, pose)
        self._parts: list[list[int]] | None = None
        self.place_ids, self.link_ids, self.session_ids = (
            itertools.count(max(used, default=-1) + 1)
            for used in (self._places, self._links, self._sessions)
        )

    def places(self, sessions: Iterable[int]) -> list[Place]:
        """Return the places of some sessions, in that order and as they were driven."""
        with self._lock:
            return [place for number in sessions for place in self._sessions.get(number, [])]

    def links(self, sessions: Iterable[int]) -> list[Link]:
        """Return the closures whose source is in one of some sessions."""
        with self._lock:
            wanted = set(sessions)
            return [each for each in self._links.values() if self._session(each.source) in wanted]

    def poses(self, places: Iterable[Place]) -> Array:
        """Return the (n, 4, 4) `T_map_anchor`, all of one moment."""
        with self._lock:
            return np.array([self._poses[place.id] for place in places]).reshape(-1, 4, 4)

    def correction(self, session: int) -> Array:
        """Return what takes a session's odometry, as of its latest place, to the map's frame."""
        with self._lock:
            if not (places := self._sessions.get(session)):
                return np.eye(4)
            return np.asarray(self._poses[places[-1].id] @ invert(places[-1].anchor.pose))

    def parts(self) -> list[list[int]]:
        """Return the groups of sessions that closures join. The first group is the map.

        Each is in the frame of its first session: the oldest that was no false start.
        """
        with self._lock:
            if self._parts is None:
                self._parts = self._find_parts()
            return self._parts

    def main(self) -> list[int]:
        """Return the sessions that are in the map's frame."""
        return next(iter(self.parts()), [])

    def add(self, place: Place, submap: Submap, pose: Array | None = None) -> None:
        """Take a place. Unless it has a `pose`, its odometry gives it one."""
        with self._lock:
            pose = self.correction(place.session) @ place.anchor.pose if pose is None else pose
            self._keep(place, pose)
            self.store.add_place(place, submap, pose)
            if len(self._sessions[place.session]) <= FOUNDING_PLACES:
                self._parts = None
            self.version += 1

    def revise(self, added: Sequence[Link], removed: Sequence[Link] = ()) -> None:
        """Change the closures, and optimise each part that this touches."""
        with self._lock:
            links = {**self._links, **{link.id: link for link in added}}
            for link in removed:
                del links[link.id]
            touched = {self._session(k) for e in (*added, *removed) for k in (e.source, e.target)}
            parts = [self.places(part) for part in self._find_parts(links) if touched & set(part)]
            origins = [self._poses[places[0].id] for places in parts]
        moved: dict[int, Array] = {}
        for places, origin in zip(parts, origins, strict=True):
            ids = [place.id for place in places]
            poses = optimise(ids, list(_edges(places, links.values())), origin)
            moved.update(zip(ids, poses, strict=True))
        with self._lock:
            self._links, self._parts = links, None
            self.store.change_graph(added, removed, self._move(moved))

    def place_at(self, poses: dict[int, Array]) -> None:
        """Put places where a finer graph of the same measurements has them."""
        with self._lock:
            self.store.change_graph([], [], self._move(poses))

    def _move(self, poses: dict[int, Array]) -> dict[int, Array]:
        """Take new poses, and carry along the places that have come since. Return what changed."""
        for places in self._sessions.values():
            for before, place in itertools.pairwise(places):
                if before.id in poses and place.id not in poses:
                    step = invert(before.anchor.pose) @ place.anchor.pose
                    poses[place.id] = poses[before.id] @ step
        changed = {}
        for number, pose in poses.items():
            shift, turn = pose_gap(pose, self._poses[number])
            if max(shift / self._places[number].range, turn) > UNMOVED:
                changed[number] = self._poses[number] = pose
        self.version += 1
        return changed

    def _keep(self, place: Place, pose: Array) -> None:
        self._places[place.id], self._poses[place.id] = place, pose
        self._sessions.setdefault(place.session, []).append(place)

    def _session(self, place: int) -> int:
        return self._places[place].session

    def _find_parts(self, links: dict[int, Link] | None = None) -> list[list[int]]:
        def seniority(number: int) -> tuple[bool, int]:
            is_founding = len(self._sessions[number]) >= FOUNDING_PLACES
            return not is_founding, number if is_founding else -number

        group = {number: {number} for number in self._sessions}
        for link in (self._links if links is None else links).values():
            ours, theirs = group[self._session(link.source)], group[self._session(link.target)]
            if ours is not theirs:
                ours |= theirs
                group.update(dict.fromkeys(theirs, ours))
        parts = {tuple(sorted(each, key=seniority)) for each in group.values()}
        return [list(part) for part in sorted(parts, key=lambda part: seniority(part[0]))]


def _edges(places: Sequence[Place], links: Iterable[Link]) -> Iterator[Edge]:
    for before, place in itertools.pairwise(places):
        if before.session == place.session:
            yield _odometry_edge(before, place)
    ids = {place.id for place in places}
    for link in links:
        if link.source in ids:
            T = link.T_target_source
            yield Edge(link.target, link.source, T, turned(link.covariance, invert(T)))


def _odometry_edge(before: Place, place: Place) -> Edge:
    """Return the steps between two places as one, with their noise spread evenly along the way."""
    T = invert(before.anchor.pose) @ place.anchor.pose
    sums = place.anchor.odometer.sums - before.anchor.odometer.sums
    variances = (place.drift / SIGMAS) ** 2 * np.abs([sums[0] * place.range, sums[1]])
    noise = np.diag(np.repeat(variances + LEAST_SIGMA**2, 3)) + slack_covariance(sums[6:])
    way = -invert(T)[:3, 3]
    carries = [lever(share * way) for share in (0.5 - 12**-0.5, 0.5 + 12**-0.5)]  # Gauss's points
    return Edge(before.id, place.id, T, np.mean([c @ noise @ c.T for c in carries], axis=0))
