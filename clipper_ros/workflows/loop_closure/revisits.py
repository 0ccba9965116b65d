"""The submaps of a drive so far, and which of them a new one may be a revisit of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, turn_about_z
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.maps.pose_graph import MIN_LOOP, Factor
from clipper_ros.maps.submaps import Submap
from clipper_ros.maps.vertical import GROWTH, find_vertical, levelling
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.workflows.loop_closure.appearance import describe, likely_turns, similarity
from clipper_ros.workflows.loop_closure.detector import MAX_SEPARATION, Detector, Proposal

# Submaps within so many ranges of each other show the same place.
SAME_PLACE = 0.75
# Places are described anew if the vertical has turned by so many radians.
TILTED = 0.1
# A place that only looks alike is tried at so many headings.
LIKELY_TURNS = 4
# Until so many submaps have followed a revisit, it is no target, and so a map may yet drop it.
PENDING = 4


class Revisits:
    """At most `capacity` submaps, in the order driven. It proposes at most four, and mostly one."""

    def __init__(self, noise: NoiseModel, capacity: int) -> None:
        self.submaps: list[Submap] = []
        self._noise, self._capacity = noise, capacity
        self._signatures: dict[Submap, Array] = {}
        self._level, self._level_at = np.eye(3), 1
        self._pending: list[Submap] = []

    def add(self, submap: Submap, step: UncertainPose | None, *, is_fixed: bool = True) -> None:
        """Keep a submap, with the `step` to it if that was measured.

        If it is one too many, forget the one that leaves the smallest gap.
        """
        self._noise.learn(
            self.submaps[-1].odometer if self.submaps else None,
            submap.odometer,
            step,
            is_fixed=is_fixed,
        )
        if len(self.submaps) >= self._capacity:
            driven = np.array([each.odometer.distance for each in self.submaps])
            ranges = [each.range for each in self.submaps[1:-1]]
            self.forget(self.submaps[1 + int(np.argmin((driven[2:] - driven[:-2]) / ranges))])
        self.submaps.append(submap)
        if len(self.submaps) == self._level_at:
            self._level_at *= GROWTH
            up = find_vertical(self.submaps, np.array([each.pose for each in self.submaps])).up
            if abs(up @ self._level[2]) < np.cos(TILTED):
                self._level = levelling(up)[:3, :3]
                self._signatures.clear()

    def forget(self, submap: Submap) -> None:
        """Let go of a submap, if it is kept."""
        self.submaps = [each for each in self.submaps if each is not submap]
        self._signatures.pop(submap, None)

    def note(self, closures: Sequence[Factor]) -> None:
        """Take the closures of the latest search."""
        revisits = [*self._pending, *(each.source for each in closures)]
        self._pending = [each for each in self.submaps[-PENDING:] if each in revisits]

    def propose(self, submap: Submap, found: Detector) -> Iterator[Proposal]:
        """Yield the places that the latest submap may show."""
        alike, nearest = self._most_alike(submap), self._nearest(submap, [None, found.latest])
        if found.lone:
            nearest = self._nearest(submap, [found.lone], MAX_SEPARATION) or nearest
        # Appearance goes first because it owes nothing to earlier matches, which may be false.
        for target in filter(None, dict.fromkeys([alike, nearest])):
            hunch, lone = [] if target is nearest else self._turns(submap, target), found.lone
            yield Proposal(submap, target, self._predict(submap, target, found.latest), hunch)
            # Try the submap before, too: the drive may end here, or only cross its old path.
            before = self.submaps[-2]
            if found.lone is not lone and (
                other := self._nearest(before, [found.lone], MAX_SEPARATION)
            ):
                yield Proposal(before, other, self._predict(before, other, found.latest))

    def _predict(self, source: Submap, target: Submap, via: Factor | None) -> UncertainPose:
        """Only a confirmed closure sharpens the prediction, so no match vouches for itself."""
        predict = self._noise.predict
        routes = [predict(source.odometer, target.odometer)]
        if via:
            back = predict(via.target.odometer, target.odometer)
            routes.append(back @ via @ predict(source.odometer, via.source.odometer))
        return min(routes, key=lambda each: each.doubt(source.range))

    def _most_alike(self, source: Submap) -> Submap | None:
        """Return the most alike of the places that the odometry's drift leaves possible."""
        if not (earlier := self._left_behind(source)):
            return None
        distances, radii = self._distances(source, earlier, None)
        possible = [
            earlier[k] for k in np.flatnonzero(distances <= radii + SAME_PLACE * source.range)
        ]
        if not possible:
            return None
        others = np.array([self._signature(each) for each in possible])
        return possible[int(similarity(self._signature(source), others).argmax())]

    def _nearest(
        self, source: Submap, routes: Sequence[Factor | None], reach: float = SAME_PLACE
    ) -> Submap | None:
        """Return the nearest place within `reach` ranges, if there is one.

        Each place is located by the surest of `routes`: through a match, or by odometry alone.
        """
        if not (earlier := self._left_behind(source)):
            return None
        predictions = np.array([self._distances(source, earlier, via) for via in routes])
        surest = predictions[:, 1].argmin(axis=0)
        distances, radii = predictions[surest, :, np.arange(len(earlier))].T
        if not (in_reach := distances <= reach * source.range).any():
            return None
        return earlier[int(np.where(in_reach, distances + radii, np.inf).argmin())]

    def _left_behind(self, source: Submap) -> list[Submap]:
        latest = source.odometer.distance - MIN_LOOP * source.range
        return [e for e in self.submaps if e.odometer.distance <= latest and e not in self._pending]

    def _distances(
        self, source: Submap, targets: list[Submap], via: Factor | None
    ) -> tuple[Array, Array]:
        """Return the distance from the source to each target, and by how much it may be off."""
        here, start, outward = source.position, source.odometer, np.zeros(1)
        if via:
            outward = self._noise.bound([via.source.odometer], start, here)[0]
            here, start = apply(via.correction, here), via.target.odometer
        radii = outward + self._noise.bound([each.odometer for each in targets], start, here)[0]
        return np.linalg.norm([each.position - here for each in targets], axis=1), radii

    def _turns(self, source: Submap, target: Submap) -> list[Array]:
        angles = likely_turns(self._signature(source), self._signature(target), LIKELY_TURNS)
        own, other = (self._level @ each.pose[:3, :3] for each in (source, target))
        return [other.T @ turn_about_z(angle) @ own for angle in angles]

    def _signature(self, submap: Submap) -> Array:
        if submap not in self._signatures:
            level = submap.points() @ (self._level @ submap.pose[:3, :3]).T.astype(np.float32)
            self._signatures[submap] = describe(level, submap.range)
        return self._signatures[submap]
