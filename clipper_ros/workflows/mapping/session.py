"""`Session`: keeps what a loop closer makes as a session of a map."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert, offset
from clipper_ros.maps.atlas import FOUNDING_SUBMAPS, Atlas
from clipper_ros.maps.changes import Changes
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.store.rows import NO_STAMP, SCAN
from clipper_ros.maps.submaps import Submap
from clipper_ros.maps.vertical import GROWTH, UPRIGHT, find_vertical, level_map
from clipper_ros.odometry.noise import DEFAULT_DRIFT
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, LoopCloser
from clipper_ros.workflows.loop_closure.revisits import PENDING
from clipper_ros.workflows.mapping.joining import Join, OtherMap

# A standing robot makes no submap, so its scans' poses are saved at this many.
UNSAVED_SCANS = 1000
# The map itself is searched, and the latest parts that have not joined it, up to so many in all.
TARGETS = 3
# Whether a submap is worth keeping depends on so many before and after it. Searches need those.
BEFORE, AFTER = 2, PENDING


class Session:
    """Saves each submap as it is made, joins the older sessions, and optimises.

    Args:
        first_id: the number of its first scan.
        level: if it begins the map, turn that so that z is up, as more of it is seen.

    Attributes:
        closer: takes the scans, and searches.
        session: its number in the atlas.
        vertical: that of the map, if this session has begun it.
        trouble: why the latest changes are not on disk, or "".
    """

    def __init__(
        self,
        atlas: Atlas,
        *,
        drift: float = DEFAULT_DRIFT,
        max_submaps: int = DEFAULT_MAX_SUBMAPS,
        first_id: int = 0,
        level: bool = False,
    ) -> None:
        self.atlas, self.session, self.trouble = atlas, next(atlas.session_ids), ""
        self.first_id, self.vertical = first_id, UPRIGHT
        self._is_levelled, self._look_at = level, FOUNDING_SUBMAPS
        self.closer = LoopCloser(drift=drift, max_submaps=max_submaps, observer=self)
        self._unsaved: list[tuple[int, int, Array]] = []
        self._recent: deque[Submap] = deque(maxlen=BEFORE + 1 + AFTER)
        self._closures: list[Factor] = []  # of those
        older = [part for part in atlas.parts() if len(atlas.submaps(part)) >= FOUNDING_SUBMAPS]
        searched = older[:1] + older[:0:-1][: TARGETS - 1]
        self._joins = [Join(OtherMap(atlas, part)) for part in searched]

    @property
    def T_map_odom(self) -> Array | None:
        """What takes the odometry's present poses to the map; None until this session joins it."""
        if self._joins and self.session not in self.atlas.main():
            return None
        return np.asarray(self.atlas.correction(self.session) @ self.closer.mended(np.eye(4)))

    @property
    def dispute(self) -> str:
        """Where it contradicts the map that it would join, or ""."""
        return self._joins[0].dispute if self._joins else ""

    def flush(self, *, insist: bool = False) -> None:
        """Save the drive up to its latest scan. See `MapFile.save` for `insist`."""
        self.closer.flush()
        self.save(insist=insist)

    def save(self, *, insist: bool = False) -> None:
        """Write what waits, as far as the disk allows."""
        if self._unsaved and self.atlas.submaps([self.session]):
            self.atlas.store.add_scans(self.session, np.array(self._unsaved, SCAN))
            self._unsaved = []
        self.trouble = self.atlas.store.save(insist=insist)

    def on_scan(self, number: int, stamp_ns: int | None, pose: Array) -> None:
        """See `Observer`."""
        self._unsaved.append((number, NO_STAMP if stamp_ns is None else stamp_ns, pose[:3]))
        if len(self._unsaved) % UNSAVED_SCANS == 0:
            self.save()

    def on_submap(self, submap: Submap) -> Submap:
        """See `Observer`."""
        stored = self.atlas.add(submap)
        self.save()
        return stored

    def on_seam(self, seam: Factor) -> None:
        """See `Observer`. A whole local map gives a better step, so the seam only weighs that."""
        step = invert(seam.target.pose) @ seam.source.pose
        if seam.is_seam:
            gap = offset(seam.T, step)
            self.atlas.link(replace(seam, T=step, covariance=seam.covariance + np.outer(gap, gap)))

    def on_search(
        self, submap: Submap, confirmed: list[Factor], retracted: list[Factor]
    ) -> Submap | None:
        """See `Observer`."""
        self._revise(confirmed, retracted)
        for join in self._joins:
            self._revise(*join.examine(submap))
        if not self._joins and len(own := self.atlas.submaps([self.session])) >= self._look_at:
            self._look_at = GROWTH * len(own)
            if self._is_levelled:
                level_map(self.atlas)
            else:
                self.vertical = find_vertical(own, self.atlas.poses(own))
        self._recent.append(submap)
        if not (self._is_spare() and self.atlas.pass_over(spare := self._recent[BEFORE])):
            return None
        for join in self._joins:
            join.forget(spare)
        self.trouble = self.atlas.store.save()
        return spare

    def _is_spare(self) -> bool:
        """Return whether a recent submap adds neither a loop to the graph nor a thing to the map.

        It lies between closures, at a place where a loop was closed before. So the second pass
        is kept, and the two ends of each later one.
        """
        if len(self._recent) != self._recent.maxlen:
            return False
        found = [
            next((each for each in self._closures if each.source is submap), None)
            for submap in self._recent
        ]
        nearest = next(filter(None, found[BEFORE::-1]), None)
        if not (nearest and any(found[:BEFORE]) and any(found[BEFORE + 1 :])):
            return False
        if not self.atlas.is_closed_at(nearest.target, without=nearest.source):
            return False
        submaps = self.atlas.submaps(next(e for e in self.atlas.parts() if self.session in e))
        row, second = (submaps.index(self._recent[k]) for k in (BEFORE, BEFORE + 1))
        return not Changes(submaps, self.atlas.poses(submaps)).shows_change(row, second)

    def _revise(self, confirmed: list[Factor], retracted: list[Factor]) -> None:
        if confirmed or retracted:
            kept = [e for e in self._closures if e.source in self._recent and e not in retracted]
            self._closures = kept + confirmed
            self.atlas.revise(confirmed, retracted)
            self.trouble = self.atlas.store.save()
