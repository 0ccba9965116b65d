"""What a merge leaves behind, beside its map."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, shift_by
from clipper_ros.io.saving import write_text
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, save_pieces, trajectory
from clipper_ros.maps.plain import PlainMap
from clipper_ros.report.folder import CLOUD, OutputFolder
from clipper_ros.report.top_view import plot_clouds, plot_merged
from clipper_ros.workflows.mapping.clouds import CloudOutcome
from clipper_ros.workflows.mapping.merging import MergeOutcome

FORMAT_VERSION = 1


def save_merge(folder: OutputFolder, atlas: Atlas, outcomes: Mapping[str, MergeOutcome]) -> None:
    """Save each merged input's trajectory, the cloud, and the report and picture of all by name."""
    for number, outcome in enumerate(outcomes.values()):
        name, parts = f"session_{number}.tum", [trajectory(atlas, k) for k in outcome.sessions]
        if parts:
            stamps, poses = map(np.concatenate, zip(*parts, strict=True))
            folder.save(name, partial(write_tum, stamps=stamps, poses=poses))
        else:
            folder.remove(name)
    _save_report(folder, [{"reason": each.reason} for each in outcomes.values()])
    folder.save(CLOUD, lambda path: save_cloud(path, atlas))
    drawn = {name: each.sessions for name, each in outcomes.items()}
    folder.save("merge.png", lambda path: plot_merged(path, atlas, drawn))


def save_cloud_merge(
    folder: OutputFolder, inputs: Mapping[str, PlainMap], outcomes: Sequence[CloudOutcome]
) -> None:
    """Do the same for clouds. The report has their poses."""
    joined = {
        name: (plain, outcome.T_map_input)
        for (name, plain), outcome in zip(inputs.items(), outcomes, strict=True)
        if outcome.T_map_input is not None
    }

    def move(take: Callable[[Array], None], T: Array, points: Array) -> None:
        take(apply(T, points[points.any(axis=1)]))

    def pieces(take: Callable[[Array], None]) -> None:
        for plain, T in joined.values():
            plain.pieces(partial(move, take, T))

    poses = [None if e.T_map_input is None else e.T_map_input.tolist() for e in outcomes]
    rows = [{"reason": e.reason, "T_map_input": T} for e, T in zip(outcomes, poses, strict=True)]
    _save_report(folder, rows)
    centre = next(iter(inputs.values())).centre
    size = min(plain.duplicate for plain, _ in joined.values())
    folder.save(CLOUD, lambda path: save_pieces(path, pieces, centre, size))
    drawn = {
        name: (plain.voxels[0], T @ shift_by(plain.centre), plain.voxels[1])
        for name, (plain, T) in joined.items()
    }
    folder.save("merge.png", lambda path: plot_clouds(path, drawn))


def _save_report(folder: OutputFolder, rows: Sequence[Mapping[str, object]]) -> None:
    sessions = [{"merged": not each["reason"], **each} for each in rows]
    report = json.dumps({"format_version": FORMAT_VERSION, "sessions": sessions}, indent=2)
    folder.save("merge.json", lambda path: write_text(path, report + "\n"))
