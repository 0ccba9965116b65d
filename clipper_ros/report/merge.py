"""What a merge leaves behind, beside its map."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import partial

import numpy as np

from clipper_ros.io.saving import write_text
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, trajectory
from clipper_ros.report.folder import CLOUD, OutputFolder
from clipper_ros.report.top_view import plot_merged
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
    sessions = [{"merged": not each.reason, "reason": each.reason} for each in outcomes.values()]
    report = json.dumps({"format_version": FORMAT_VERSION, "sessions": sessions}, indent=2)
    folder.save("merge.json", lambda path: write_text(path, report + "\n"))
    folder.save(CLOUD, lambda path: save_cloud(path, atlas))
    drawn = {name: each.sessions for name, each in outcomes.items()}
    folder.save("merge.png", lambda path: plot_merged(path, atlas, drawn))
