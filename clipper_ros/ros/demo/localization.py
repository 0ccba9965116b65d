"""The demo of localisation: one node maps a town block, and another finds the robot in it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import trajectory
from clipper_ros.maps.site import read_map
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.report.top_view import plot_localized
from clipper_ros.ros.conversions import matrix_of, nanoseconds_of
from clipper_ros.ros.demo.drives import CLOUD_TOPIC, ODOMETRY_TOPIC, REMAPPINGS
from clipper_ros.ros.demo.loops import PERIOD_NS, map_town_block, mounting_of, record
from clipper_ros.ros.demo.stage import START_NS, replay, running, say
from clipper_ros.simulation.drive import SimulatedDrive, with_drift
from clipper_ros.simulation.views import block_route, pose

PICTURE = "localized.png"
# Of the way round the block: where the robot restarts, is picked up, is put down, and stops.
LEGS = ((0.35, 0.55), (0.8, 1.0))


def on_simulated_site(out: Path) -> bool:
    """Map a site, restart elsewhere in it, get carried off, and print how the pose fared."""
    first_drive, counts = map_town_block(out, map_file := out / "localization" / "map.db")
    route = block_route(1.0, 1.0) @ pose(0, 0.7, 0)
    legs = [route[round(first * len(route)) : round(last * len(route))] for first, last in LEGS]
    drive = SimulatedDrive(truth=np.concatenate(legs))
    # The odometry begins at its own origin, and does not notice that the robot is carried.
    unnoticed = np.concatenate([legs[0], legs[0][-1] @ invert(legs[1][0]) @ legs[1]])
    odometry = invert(legs[0][0]) @ with_drift(unnoticed, yaw=drive.yaw_drift, scale=0.01)
    say(f"ray-casting {len(odometry)} scans of a second drive")
    record(drive, odometry @ invert(drive.mounting), out / "second_drive")
    poses = _localize(map_file, out / "second_drive", drive)

    tracked = np.flatnonzero(np.isfinite(poses[:, 0, 0]))
    # The node passes over the scans that come while it is busy. Those are not lost.
    shown = poses[np.union1d(tracked, [len(legs[0])]), :3, 3]
    plot_localized(picture := map_file.with_name(PICTURE), read_map(map_file), shown)
    print(f"tracked       {len(tracked)} of {len(poses)} scans")
    print(*_story(tracked, len(legs[0])), sep="\n")
    expected = _in_map(drive.truth, first_drive.truth, _path_in(map_file))
    errors = [pose_gap(poses[k], expected[k]) for k in tracked] or [(math.nan, math.nan)]
    distance, angle = np.max(errors, axis=0)
    print(f"error         {distance:.2f} m, {math.degrees(angle):.2f} deg at most")
    print(f"picture       {picture}")
    return bool(counts["closures"] and len(tracked) and tracked[0] < len(legs[0]) <= tracked[-1])


def _in_map(truth: Array, first_truth: Array, first_mapped: Array) -> Array:
    """Return true poses as a map has them, which keeps some of the drift of the first drive."""
    offsets = truth[:, None, :3, 3] - first_truth[:, :3, 3]
    nearest = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    return np.asarray(first_mapped[nearest] @ np.linalg.solve(first_truth[nearest], truth))


def _localize(map_file: Path, bag: Path, drive: SimulatedDrive) -> Array:
    """Return the LiDAR's pose at each scan, or NaN."""
    parameters = {"map_file": str(map_file), "mounting": mounting_of(drive)}
    poses = np.full(drive.truth.shape, np.nan)
    with running(
        "localization_node", "localization", parameters=parameters, remappings=REMAPPINGS
    ) as node:
        heard = node.probe.listen(PoseWithCovarianceStamped, f"{node.name}/pose")
        say("replaying the bag")
        kinds = {CLOUD_TOPIC: PointCloud2, ODOMETRY_TOPIC: Odometry}
        period = PERIOD_NS / 1e9
        replay(node.probe, bag, kinds, lambda topic: time.sleep(period * (topic == CLOUD_TOPIC)))
        node.diagnostics(lambda status: int(status["scans"]) == len(poses))
        node.diagnostics()
    for message in heard:
        number = (nanoseconds_of(message.header.stamp) - START_NS) // PERIOD_NS
        poses[number] = matrix_of(message.pose.pose) @ drive.mounting
    return poses


def _story(tracked: Array, carried_at: int) -> Iterator[str]:
    yield f"found         at scan {tracked[0]}" if len(tracked) else "found         never"
    yield f"carried off   before scan {carried_at}"
    later = tracked[tracked >= carried_at]
    yield f"found again   at scan {later[0]}" if len(later) else "found again   never"


def _path_in(map_file: Path) -> Array:
    with MapFile(map_file) as store:
        return trajectory(Atlas(store), 0)[1]
