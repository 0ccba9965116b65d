"""`Mapper`: a loop closer that keeps its drive as a session of a map."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.maps.atlas import FOUNDING_PLACES, Atlas
from clipper_ros.maps.records import NO_STAMP, SCAN, Link, Place
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import DEFAULT_DRIFT
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, LoopCloser
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.mapping.joining import Joiner, Target

# A standing robot makes no submap, so its scans' poses are saved at this many.
UNSAVED_SCANS = 1000
# The map itself is searched, and the latest parts that have not joined it, up to so many in all.
TARGETS = 3


class Linker:
    """Turns confirmed matches into an atlas's closures, and takes retracted ones out again."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._links: dict[Match, Link] = {}

    def settle(
        self, confirmed: list[Match], retracted: list[Match], place_id: Callable[[Keyframe], int]
    ) -> tuple[list[Link], list[Link]]:
        """Return the links to add and to remove."""
        for match in confirmed:
            self._links[match] = Link(
                id=next(self._atlas.link_ids),
                source=place_id(match.source),
                target=place_id(match.target),
                T_target_source=match.T_target_source,
                covariance=match.covariance,
            )
        added = [self._links[match] for match in confirmed]
        return added, [self._links.pop(match) for match in retracted]


class Mapper(LoopCloser):
    """Saves each submap as it is made. `search` also joins the older sessions, and optimises.

    Attributes:
        session: its number in the atlas.
        trouble: why the latest changes are not on disk, or "".
    """

    def __init__(
        self, atlas: Atlas, *, drift: float = DEFAULT_DRIFT, max_submaps: int = DEFAULT_MAX_SUBMAPS
    ) -> None:
        super().__init__(drift=drift, max_submaps=max_submaps)
        self.atlas, self.session, self.trouble = atlas, next(atlas.session_ids), ""
        self._linker = Linker(atlas)
        self._unsaved: list[tuple[int, int, Array]] = []
        parts = [atlas.places(part) for part in atlas.parts()]
        older = [places for places in parts if len(places) >= FOUNDING_PLACES]
        self._ids = {place.anchor: place.id for places in older for place in places}
        self._joiners = [
            Joiner(Target(atlas.store, places, atlas.poses(places)), drift)
            for places in older[:1] + older[:0:-1][: TARGETS - 1]
        ]

    @property
    def T_map_odom(self) -> Array | None:
        """What takes the odometry's present poses to the map; None until this session joins it."""
        if self._joiners and self.session not in self.atlas.main():
            return None
        return np.asarray(self.atlas.correction(self.session) @ self.mended(np.eye(4)))

    def add(
        self, scan: ArrayLike, pose: ArrayLike, *, stamp_ns: int | None = None
    ) -> Keyframe | None:
        number, made = self._counts["scans"], self._counts["submaps"]
        keyframe = super().add(scan, pose, stamp_ns=stamp_ns)
        mended = self.mended(as_transform(pose, "the pose"))
        self._unsaved.append((number, NO_STAMP if stamp_ns is None else stamp_ns, mended[:3]))
        if self._counts["submaps"] > made or len(self._unsaved) >= UNSAVED_SCANS:
            self.save()
        return keyframe

    def flush(self) -> None:
        super().flush()
        self.save()

    def save(self) -> None:
        """Write what waits, as far as the disk allows."""
        if self._unsaved and self._counts["submaps"]:
            self.atlas.store.add_scans(self.session, np.array(self._unsaved, SCAN))
            self._unsaved = []
        self.trouble = self.atlas.store.save()

    def place_by(self, scans: Array, poses: Array) -> None:
        """Put this session's places at the poses that a graph of all its `scans` gives them."""
        places = self.atlas.places([self.session])
        rows = np.searchsorted(scans, [place.anchor.id for place in places])
        self.atlas.place_at({place.id: poses[k] for place, k in zip(places, rows, strict=True)})
        self.save()

    def _enqueue(self, submap: Submap | None) -> None:
        if submap:
            place = Place(
                id=next(self.atlas.place_ids),
                session=self.session,
                anchor=submap.anchor,
                range=submap.range,
                drift=self._drift,
            )
            self._ids[submap.anchor] = place.id
            self.atlas.add(place, submap)
        super()._enqueue(submap)

    def _examine(self, submap: Submap) -> tuple[list[Match], list[Match]]:
        confirmed, retracted = super()._examine(submap)
        self._settle(confirmed, retracted)
        for joiner in self._joiners:
            self._settle(*joiner.examine(submap))
        return confirmed, retracted

    def _settle(self, confirmed: list[Match], retracted: list[Match]) -> None:
        if confirmed or retracted:
            self.atlas.revise(*self._linker.settle(confirmed, retracted, self._ids.__getitem__))
            self.trouble = self.atlas.store.save()
