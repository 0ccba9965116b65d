"""`PlainMap`: the map of another SLAM system or of a survey, as a cloud, tiles or a mesh."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.errors import InputError
from clipper_ros.features.cleaning import Cloud
from clipper_ros.features.voxel_size import finest_size
from clipper_ros.io.clouds.formats import CLOUD_SUFFIXES, list_clouds, visit_map
from clipper_ros.io.documents import read_yaml
from clipper_ros.io.files import PathLike, as_path, naming, reading
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps import cache
from clipper_ros.maps.store import schema
from clipper_ros.maps.survey import Survey, survey
from clipper_ros.maps.tiles import DUPLICATE, VOXELS
from clipper_ros.maps.vertical import Vertical, vertical_of_cloud

# Metres. From this step of its coordinates on, a map is noticeably rounded.
ROUNDED = 0.03
# Files are scans, and no tiles, if their middles lie within this share of their size.
PILED = 0.25
# So many points are thinned out at once.
BATCH = 2_000_000
# Its points are as far apart as the voxels that keep this share of them, within these limits.
KEPT, FINEST, MAX_VOXELS = 0.9, 0.05, 30_000_000


def database_in(path: PathLike) -> Path | None:
    """Return the map.db that a path is or holds, or None if it may be a plain map."""
    if os.path.isfile((file := as_path(path)) / "map.db"):
        return file / "map.db"
    is_ours = not os.path.isdir(file) and (file.suffix.lower() == ".db" or schema.is_database(file))
    return file if is_ours else None


class PlainMap:
    """One file, a folder of tiles, or the YAML file that lists those, as Autoware has it."""

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path)
        self.files = list_clouds(self.path) if os.path.isdir(self.path) else _listed(self.path)

    def name(self) -> str:
        """Return a name for its contents."""
        total = hashlib.sha1(usedforsecurity=False)
        for file in self.files:
            with reading(file) as stream:
                total.update(os.fsencode(cache.digest(stream) + "".join(file.suffixes[-2:])))
        return total.hexdigest()[:24]

    def pieces(self, take: Callable[[Array], None]) -> None:
        """See `Pieces`. The points are in metres."""
        boxes: list[Array] = []

        def watch(points: Array) -> None:
            if len(points) and len(boxes) < number:
                boxes.append(np.quantile(thin(points, 1000), [0.1, 0.5, 0.9], axis=0))
            take(points)

        for number, file in enumerate(self.files, 1):  # noqa: B007
            visit_map(file, watch)
        if len(boxes) > 2:
            low, middles, high = np.swapaxes(boxes, 0, 1)
            if np.ptp(middles, axis=0).max() < PILED * np.median((high - low).max(axis=1)):
                raise InputError(
                    "its clouds all lie in one place, so they are scans and not tiles; make a map "
                    "of them with `clipper-ros loops`",
                    self.path,
                )

    def warn_of(self, rounding: float) -> None:
        """Warn if that is a `Survey.rounding` which matters."""
        if rounding >= ROUNDED:
            logging.getLogger("clipper_ros").warning(
                "warning: %s: its coordinates are rounded to %g m, as they were saved as float32 "
                "far from the origin; save it again from its source, with doubles, as LAS, or with "
                "its origin in the site",
                self.path,
                rounding,
            )

    @cached_property
    def survey(self) -> Survey:
        """A first look at it."""
        with naming(self.path):
            found = survey(self.pieces)
        self.warn_of(found.rounding)
        return found

    @property
    def centre(self) -> Array:
        """A point in its middle."""
        return self.survey.T_map_level[:3, 3]

    @property
    def duplicate(self) -> float:
        """The metres within which two of its points are one."""
        return self.survey.tile / VOXELS * DUPLICATE

    @cached_property
    def voxels(self) -> tuple[Array, float]:
        """Its float32 points about the `centre`, evenly spaced; and how far apart they are."""
        points = self._thinned(self.survey, FINEST)
        cloud = Cloud(points, np.empty(0, int), self.centre, self.survey.radius)
        spacing = finest_size(cloud, FINEST, min(KEPT * len(points), MAX_VOXELS))
        return average_voxels(points, spacing)[0], spacing

    def vertical(self) -> Vertical:
        """Return which way is up."""
        return vertical_of_cloud(*self.voxels, self.survey.T_map_level[:3, 2])

    def _thinned(self, found: Survey, voxel_size: float) -> Array:
        done: list[Array] = [np.empty((0, 3), np.float32)]
        waiting: list[Array] = []

        def merge(parts: list[Array]) -> Array:
            return average_voxels(np.concatenate(parts), voxel_size)[0]

        def take(points: Array) -> None:
            moved = (points - found.T_map_level[:3, 3]).astype(np.float32)
            is_inside = ((moved > found.bounds[0]) & (moved < found.bounds[1])).all(axis=1)
            waiting.append(moved[is_inside & points.any(axis=1)])
            if sum(map(len, waiting)) > max(BATCH, len(done[0])):
                done[0] = merge(done + waiting)
                waiting.clear()

        self.pieces(take)
        return merge(done + waiting)


def _listed(path: Path) -> list[Path]:
    """Return a file, or the tiles that it names."""
    if path.suffix.lower() not in (".yaml", ".yml", ".pgm"):
        return [path]
    names = [] if path.suffix.lower() == ".pgm" else list(read_yaml(path))
    if not (names := [name for name in names if name.lower().endswith(CLOUD_SUFFIXES)]):
        raise InputError("a 2D grid cannot serve as the map; give a map.db or a cloud", path)
    stem = path.stem.removesuffix("_metadata")
    for folder in (path.parent / stem, path.parent / f"{stem}.pcd", path.parent):
        if os.path.isfile(folder / names[0]):
            return [folder / name for name in names]
    raise InputError(f"its tiles are neither beside it nor in {stem}/; give their folder", path)
