"""What a grid is drawn from: the points that are still there, of a map whose z is up."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.files import PathLike
from clipper_ros.limits import check_limit
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.changes import Changes
from clipper_ros.maps.export import Watch, spacing, trajectory
from clipper_ros.maps.plain import PlainMap, database_in
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.vertical import Vertical, find_vertical

# Metres: Nav2's usual cell, and the coarsest in which the work is done.
FINEST, COARSEST = 0.05, 0.2
MAX_CELLS = 250_000_000
# In ranges: how far a place is trusted.
TRUSTED = 2.0


class GridInput(NamedTuple):
    """Positions are relative to `origin`. A plain cloud has no `sensors` and no `ways`.

    Attributes:
        spacing: how far apart the points are.
        sensors, seen_from: where a LiDAR stood, and for each point the row at which it did.
        ways: the positions of that LiDAR along each session. These and the `sensors` have a
            fourth column: the time, as a count of places.
    """

    origin: Array
    points: Array
    spacing: float
    sensors: Array = np.empty((0, 4))
    seen_from: Array = np.empty(0, int)
    ways: Sequence[Array] = ()


def usual_resolution(spacing: float) -> float:
    """Return the finest round cell size that leaves no gaps between a wall's points."""
    return round(FINEST * max(math.ceil(spacing / FINEST - 0.2), 1), 9)


def check_cells(extent: Array, resolution: float) -> None:
    """Refuse a grid of so many metres along x and y, if it would exhaust memory."""
    cells = math.prod(math.ceil(each / min(resolution, COARSEST)) for each in extent[:2].tolist())
    remedy = "choose a coarser resolution" if resolution < COARSEST else "cut the map in parts"
    check_limit(cells, MAX_CELLS, "cells", remedy)


def from_atlas(atlas: Atlas, resolution: float | None = None, watch: Watch = iter) -> GridInput:
    """Read a map of ours, unless it is tilted or its grid would be too large."""
    poses = atlas.poses(submaps := atlas.submaps())
    origin, reach = poses[0, :3, 3].copy(), TRUSTED * np.array([[each.range] for each in submaps])
    poses[:, :3, 3] -= origin
    extent = (poses[:, :3, 3] + reach).max(axis=0) - (poses[:, :3, 3] - reach).min(axis=0)
    check_cells(extent, resolution or usual_resolution(spacing(submaps)))
    _check_level(find_vertical(submaps, poses), atlas.store.path or "map.db", "level.db")

    changes, parts, count = Changes(submaps, poses), [], 0
    for row, submap in enumerate(watch(submaps)):
        cloud, pose = submap.read(), poses[row].astype(np.float32)
        is_kept = np.linalg.norm(points := cloud.points(), axis=1) < reach[row]
        is_kept[changes.gone(row)] = False
        seen_from = cloud.seen_from[is_kept].astype(np.int32) + count
        sensors = np.insert(apply(pose, cloud.origins), 3, changes.ranks[row], axis=1)
        parts.append((apply(pose, points[is_kept]), sensors, seen_from))
        count += len(cloud.origins)
    points, sensors, seen_from = map(np.concatenate, zip(*parts, strict=True))

    times = np.array([(each.session, each.id) for each in submaps]), np.array(changes.ranks)
    ways = []
    for session in np.unique(times[0][:, 0]).tolist():
        ids, way = atlas.store.scans(session)["id"], trajectory(atlas, session)[1]
        if len(ids) == 0:  # They are not saved yet.
            places = atlas.way(session)
            ids, way = np.array([each.id for each in places]), atlas.poses(places)
        is_own = times[0][:, 0] == session
        time = np.interp(ids, times[0][is_own, 1], times[1][is_own])
        ways.append(np.column_stack([way[: len(ids), :3, 3] - origin, time]))
    return GridInput(origin, points, spacing(submaps), sensors, seen_from, ways)


def from_plain(plain: PlainMap, resolution: float | None = None) -> GridInput:
    """Do the same for a cloud."""
    if resolution:
        check_cells(np.ptp(np.quantile(plain.survey.sample, [0.01, 0.99], axis=0), 0), resolution)
    _check_level(plain.vertical(), plain.path, "level.pcd")
    return GridInput(plain.centre, *plain.voxels)


def read_grid_input(path: PathLike) -> GridInput:
    """Do either, for whatever `read_map` takes."""
    if file := database_in(path):
        with MapFile(file) as store:
            return from_atlas(Atlas.of_finished(store))
    return from_plain(PlainMap(path))


def _check_level(vertical: Vertical, path: PathLike, out: str) -> None:
    command = f"clipper-ros edit {shlex.quote(str(path))} --level --out {out}"
    if why := vertical.warning(f"level it, and use that for localisation too: {command}"):
        raise InputError(why)
