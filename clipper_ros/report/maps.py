"""A folder's map.db and map.pcd, and what else a merge leaves there."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from clipper_ros.errors import InputError
from clipper_ros.io.clouds.writers import write_cloud
from clipper_ros.io.files import PathLike, write_text
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store import database
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.views import one_cloud, spacing, trajectory
from clipper_ros.workflows.mapping.merging import Outcome

MAP, PREVIOUS, CLOUD = "map.db", "map.previous.db", "map.pcd"
REPORT, REPORT_VERSION = "merge.json", 1


@contextmanager
def new_map(folder: Path, tell: Callable[[str], None]) -> Iterator[MapFile]:
    """Begin a folder's map. The one that is there is kept beside it, or back if this stays empty.

    Raises:
        InputError: if a file of either name is no sound map, or is being written.
    """
    path, previous = folder / MAP, folder / PREVIOUS
    had_one = not database.is_new(path)
    if had_one:
        for old in (path, previous):
            if not database.is_new(old):
                MapFile(old, as_writer=True).close()
        try:
            path.replace(previous)
        except OSError as error:
            raise InputError(f"{path}: cannot be replaced: {error.strerror}") from None
    with MapFile(path, as_writer=True) as store:
        try:
            yield store
        finally:
            if store.graph()[0]:
                if had_one:
                    tell(f"the earlier {MAP} is kept as {PREVIOUS}")
            else:
                with suppress(OSError):
                    previous.replace(path) if had_one else path.unlink()


def save_cloud(path: PathLike, atlas: Atlas, voxel_size: float | None = None) -> int:
    """Save a map as one cloud, by default as fine as it is. Return its number of points."""
    places = atlas.places(atlas.main())
    voxel_size = voxel_size or spacing(places)
    with one_cloud(atlas.store, places, atlas.poses(places), voxel_size) as blocks:
        return write_cloud(path, blocks)


def save_merge(folder: Path, atlas: Atlas, outcomes: Sequence[Outcome]) -> None:
    """Save the trajectory of each input that was merged, and the report on all."""
    for number, outcome in enumerate(outcomes):
        path, parts = folder / f"session_{number}.tum", []
        for session in outcome.sessions:
            places = atlas.places([session])
            parts.append(trajectory(atlas.store, places, atlas.poses(places)))
        if parts:
            write_tum(path, *map(np.concatenate, zip(*parts, strict=True)))
        else:
            with suppress(OSError):
                path.unlink()  # of an earlier merge
    sessions = [{"merged": not each.reason, "reason": each.reason} for each in outcomes]
    report = {"format_version": REPORT_VERSION, "sessions": sessions}
    write_text(folder / REPORT, json.dumps(report, indent=2) + "\n")
