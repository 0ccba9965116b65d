"""A map as others take it: as one cloud, as a sample to show, as trajectories and as a graph."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, interpolate, invert, shift_by
from clipper_ros.io.clouds.writers import write_cloud
from clipper_ros.io.files import PathLike
from clipper_ros.io.saving import write_text
from clipper_ros.io.tables.poses import pose_text
from clipper_ros.maps.atlas import Atlas, Key
from clipper_ros.maps.changes import Changes
from clipper_ros.maps.pose_graph import PoseGraph
from clipper_ros.maps.store.database import needing_room, temporary
from clipper_ros.maps.store.rows import stamps_and_poses
from clipper_ros.maps.submaps import Submap
from clipper_ros.maps.survey import Pieces, Survey
from clipper_ros.maps.tiles import DUPLICATE, VOXELS, Tiles
from clipper_ros.odometry.keyframes import VOXEL

# Is handed submaps, and may show the progress of the work on them.
Watch: TypeAlias = Callable[[Sequence[Submap]], Iterable[Submap]]

# A map's points are as fine as those of this share of its submaps, the narrowest.
FINE_SHARE = 0.25


def pieces_of(submaps: Sequence[Submap], poses: Array) -> Pieces:
    """Return the points of some submaps at their `poses`, to be read one at a time."""

    def pieces(take: Callable[[Array], None]) -> None:
        for submap, pose in zip(submaps, poses, strict=True):
            take(apply(pose, submap.points()))

    return pieces


def present_pieces(submaps: Sequence[Submap], poses: Array, watch: Watch = iter) -> Pieces:
    """Do the same, without the points that later rays have passed through."""
    changes = Changes(submaps, poses)

    def pieces(take: Callable[[Array], None]) -> None:
        for row, _ in enumerate(watch(submaps)):
            take(apply(poses[row], changes.present(row)))

    return pieces


def spacing(submaps: Sequence[Submap]) -> float:
    """Return how far apart the points of a map are."""
    return VOXEL * float(np.quantile([submap.range for submap in submaps], FINE_SHARE))


def save_cloud(
    path: PathLike, atlas: Atlas, voxel_size: float | None = None, watch: Watch = iter
) -> int:
    """Save the means of a map's voxels, by default as fine as it is. Return how many they are."""
    poses = atlas.poses(submaps := atlas.submaps())
    pieces, centre = present_pieces(submaps, poses, watch), poses[:, :3, 3].mean(axis=0)
    return save_pieces(path, pieces, centre, voxel_size or spacing(submaps))


def save_pieces(path: PathLike, pieces: Pieces, centre: Array, voxel_size: float) -> int:
    """Do the same for any points around a `centre`. They are sorted on disk."""
    tile = voxel_size * VOXELS / DUPLICATE
    with needing_room(), closing(temporary()) as database:
        tiles = Tiles(database, tile)
        tiles.fill_finest(pieces, Survey(shift_by(centre), tile, np.inf))
        return write_cloud(
            path, lambda: (p + centre + (x * tile, y * tile, 0) for x, y, p in tiles.each(0))
        )


def trajectory(atlas: Atlas, session: int) -> tuple[Array, Array]:
    """Return the stamps in seconds and the corrected poses of all scans of one session.

    Between two submaps, a scan's pose blends what the odometry gives from each, by the way driven.
    """
    submaps, scans = atlas.way(session), atlas.store.scans(session)
    stamps, odometry = stamps_and_poses(scans)
    if len(scans) == 0:
        return stamps, odometry
    steps = np.linalg.norm(np.diff(odometry[:, :3, 3], axis=0), axis=1) + 1e-6
    driven = np.r_[0, steps.cumsum()]
    at_submaps = np.interp([submap.id for submap in submaps], scans["id"], driven)
    before, share = np.divmod(np.interp(driven, at_submaps, np.arange(len(submaps))), 1)
    corrections = atlas.poses(submaps) @ invert(np.array([submap.pose for submap in submaps]))
    first, second = (
        corrections[np.minimum(before.astype(int) + k, len(submaps) - 1)] @ odometry for k in (0, 1)
    )
    return stamps, interpolate(first, second, share)


def save_g2o(path: PathLike, graph: PoseGraph) -> None:
    """Save the graph of one session in the g2o text format. A vertex's id is its scan's number.

    An edge's information is the upper triangle over x, y, z and the rotation, along the axes of its
    second vertex. The rotation is in radians, as GTSAM reads it.
    """
    lines = [f"VERTEX_SE3:QUAT {node.id} {pose_text(node.pose)}\n" for node in graph.nodes]
    for each in graph.factors:
        information = np.linalg.inv(each.own_covariance)[np.triu_indices(6)]
        numbers = " ".join([pose_text(each.T), *(f"{value:.12g}" for value in information)])
        lines.append(f"EDGE_SE3:QUAT {each.target.id} {each.source.id} {numbers}\n")
    write_text(path, "".join(lines))


class Preview:
    """A sample of every submap's points, of at most `budget` in all. Each submap is read once."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._samples: dict[Key, Array] = {}

    def points(self, submaps: Sequence[Submap], poses: Array) -> Array:
        """Return the samples of some submaps at their `poses`."""
        share, parts = max(self._budget // max(len(submaps), 1), 1), [np.empty((0, 3))]
        known, self._samples = self._samples, {}
        for submap, pose in zip(submaps, poses, strict=True):
            if (sample := known.get(submap.key)) is None:
                sample = np.random.default_rng(0).permutation(submap.points())
            self._samples[submap.key] = sample = sample[:share].copy()
            parts.append(apply(pose, sample))
        return np.concatenate(parts)
