"""The submaps seen so far, and which of them a new one may be a revisit of."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.noise import Odometer, drift_bound
from clipper_ros.workflows.loop_closure.appearance import similarity
from clipper_ros.workflows.loop_closure.closure import Match

# In ranges. After less driving than the first, a place has not been left. Submaps within the
# second of each other show the same place.
MIN_LOOP, REACH = 2.0, 0.75


class Places:
    """At most `capacity` submaps, in the order driven."""

    def __init__(self, drift: float, capacity: int) -> None:
        self._drift = drift
        self._capacity = capacity
        self._submaps: list[Submap] = []

    def __len__(self) -> int:
        return len(self._submaps)

    def add(self, submap: Submap) -> None:
        """Keep a submap. If that is one too many, forget the one that leaves the smallest gap."""
        self._submaps.append(submap)
        if len(self._submaps) > self._capacity:
            driven = Odometer.stack([each.anchor.odometer for each in self._submaps]).distance
            ranges = [each.range for each in self._submaps[1:-1]]
            del self._submaps[1 + int(np.argmin((driven[2:] - driven[:-2]) / ranges))]

    def by_appearance(self, source: Submap) -> Submap | None:
        """Return the most alike of the places that the odometry's drift leaves possible."""
        if not (earlier := self._left_behind(source)):
            return None
        distances, radii = self._predict(source, earlier, None)
        possible = [earlier[k] for k in np.flatnonzero(distances <= radii + REACH * source.range)]
        if not possible:
            return None
        scores = similarity(source.signature, np.array([each.signature for each in possible]))
        return possible[int(scores.argmax())]

    def by_odometry(
        self, source: Submap, routes: Sequence[Match | None], reach: float = REACH
    ) -> Submap | None:
        """Return the nearest place within `reach` ranges, if there is one.

        Each place is located by the surest of `routes`: through a match, or by odometry alone.
        """
        if not (earlier := self._left_behind(source)):
            return None
        predictions = np.array([self._predict(source, earlier, via) for via in routes])
        surest = predictions[:, 1].argmin(axis=0)
        distances, radii = predictions[surest, :, np.arange(len(earlier))].T
        if not (in_reach := distances <= reach * source.range).any():
            return None
        return earlier[int(np.where(in_reach, distances + radii, np.inf).argmin())]

    def _left_behind(self, source: Submap) -> list[Submap]:
        latest = source.anchor.odometer.distance - MIN_LOOP * source.range
        return [each for each in self._submaps if each.anchor.odometer.distance <= latest]

    def _predict(
        self, source: Submap, targets: list[Submap], via: Match | None
    ) -> tuple[Array, Array]:
        """Return the distance from the source to each target, and by how much it may be off."""
        here, odometer = source.anchor.position, source.anchor.odometer
        odometers = Odometer.stack([each.anchor.odometer for each in targets])
        if via is None:
            radii = drift_bound(odometers, odometer, here, self._drift)[0]
        else:
            radii = drift_bound(via.source.odometer, odometer, here, self._drift)[0]
            here = apply(via.correction, here)
            radii = radii + drift_bound(odometers, via.target.odometer, here, self._drift)[0]
        return np.linalg.norm([each.anchor.position - here for each in targets], axis=1), radii
