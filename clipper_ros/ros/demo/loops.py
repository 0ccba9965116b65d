"""The demo of loop closure: `loop_closure_node` follows a drive round a town block."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from clipper_ros.io.loop_closure.outputs import PICTURE, save_outputs, summarise
from clipper_ros.registration.pose import pose_gap
from clipper_ros.ros.demo.drives import CLOUD_TOPIC, ODOMETRY_TOPIC, REMAPPINGS, replay_drive
from clipper_ros.ros.demo.stage import START_NS, recording, running, say
from clipper_ros.simulation.drive import SimulatedDrive
from clipper_ros.workflows.loop_closure.drift import DEFAULT_DRIFT
from clipper_ros.workflows.loop_closure.keyframes import measure_range
from clipper_ros.workflows.loop_closure.offline import Drive

PERIOD_NS = 2 * 10**8  # Between two scans, which makes 10 m/s.
SPEED_UP = 4


def on_simulated_drive(out: Path) -> bool:
    """Close the loop of a drive whose odometry drifts, and print the closures' errors."""
    truth = SimulatedDrive()
    say(f"ray-casting {len(truth.truth)} scans round a town block")
    stamps_ns = START_NS + PERIOD_NS * np.arange(len(truth.truth))
    ranges = _record(truth, stamps_ns.tolist(), out / "drive")
    angles = Rotation.from_matrix(truth.mounting[:3, :3]).as_euler("xyz")
    parameters = {"mounting": np.r_[truth.mounting[:3, 3], angles].tolist()}
    with running(
        "loop_closure_node", "loop_closure", parameters=parameters, remappings=REMAPPINGS
    ) as node:
        say("replaying the bag")
        closures, status = replay_drive(
            node, out / "drive", len(ranges), PERIOD_NS / 1e9 / SPEED_UP
        )
    drive = Drive(
        ids=np.arange(len(ranges)),
        stamps=stamps_ns / 1e9,
        poses=truth.lidar_odometry(),
        ranges=np.array(ranges),
        closures=closures,
    )
    corrected = save_outputs(out / "loops", drive, [], DEFAULT_DRIFT, say)
    print(
        summarise(drive, {k: int(v) for k, v in status.items() if v.isdigit()}, corrected), end=""
    )
    if closures:
        errors = [
            pose_gap(c.T_target_source, truth.T_target_source(c.source, c.target)) for c in closures
        ]
        distance, angle = np.max(errors, axis=0)
        print(f"error         {distance:.3f} m, {math.degrees(angle):.3f} deg at most")
    print(f"picture       {out / 'loops' / PICTURE}")
    return bool(closures)


def _record(truth: SimulatedDrive, stamps_ns: list[int], folder: Path) -> list[float]:
    """Write the drive, and return the range of each scan."""
    ranges = []
    with recording(folder) as bag:
        bag.transform(START_NS, "base_link", "lidar", truth.mounting, static=True)
        for stamp_ns, points, pose in zip(
            stamps_ns, truth.scans(), truth.body_odometry(), strict=True
        ):
            bag.odometry(ODOMETRY_TOPIC, stamp_ns, "odom", "base_link", pose)
            bag.cloud(CLOUD_TOPIC, stamp_ns, "lidar", points)
            ranges.append(measure_range(points))
    return ranges
