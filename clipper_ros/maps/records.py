"""What a stored map consists of, and what the rest of this package asks of its storage."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.keyframes import Keyframe

NO_STAMP = np.iinfo(np.int64).min
# A scan of a session: its number, its stamp in ns or `NO_STAMP`, and the top of `T_odom_lidar`.
SCAN = np.dtype([("id", "<i8"), ("stamp_ns", "<i8"), ("pose", "<f8", (3, 4))])


@dataclass(frozen=True, eq=False, kw_only=True)
class Place:
    """A submap of a map, without its points. Ids rise in the order driven.

    Attributes:
        anchor: the keyframe whose frame the points are in. Its pose is by the session's odometry.
        range: the submap's.
        drift: the most that this odometry errs by.
    """

    id: int
    session: int
    anchor: Keyframe
    range: float
    drift: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Link:
    """A closure between two places, in the conventions of `Closure`."""

    id: int
    source: int
    target: int
    T_target_source: Array
    covariance: Array


class Store(Protocol):
    """A map on disk. Changes wait in memory until `save`, which keeps all of them or none."""

    def graph(self) -> tuple[list[tuple[Place, Array]], list[Link]]:
        """Return the saved places with their `T_map_anchor`, by rising id, and the closures."""

    def scans(self, session: int) -> Array:
        """Return the saved `SCAN` records of a session."""

    def submap(self, place: Place) -> Submap:
        """Return a place's points, saved or not."""

    def add_place(self, place: Place, submap: Submap, pose: Array) -> None:
        """Add a place."""

    def add_scans(self, session: int, scans: Array) -> None:
        """Add `SCAN` records."""

    def change_graph(
        self, added: Iterable[Link], removed: Iterable[Link], poses: Mapping[int, Array]
    ) -> None:
        """Add and remove closures, and move places."""

    def save(self) -> str:
        """Write what waits. Return why that failed, or ""."""
