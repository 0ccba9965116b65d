"""The demo of loop closure: `loop_closure_node` follows a drive round a town block."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import pose_gap, to_euler
from clipper_ros.io.saving import drafting, is_free
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.odometry.keyframes import measure_range
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.report.folder import MAP, output_folder
from clipper_ros.report.loops import PICTURE, save_drive, summarise
from clipper_ros.ros.demo.drives import CLOUD_TOPIC, ODOMETRY_TOPIC, REMAPPINGS, replay_drive
from clipper_ros.ros.demo.stage import START_NS, recording, running, say
from clipper_ros.simulation.drive import SimulatedDrive
from clipper_ros.workflows.loop_closure.offline import Drive

PERIOD_NS = 2 * 10**8  # Between two scans, which makes 10 m/s.
SPEED_UP = 4


def on_simulated_drive(out: Path) -> bool:
    """Close the loop of a drive whose odometry drifts, and print the closures' errors."""
    drive, truth, counts = map_town_block(out, out / "loops" / MAP)
    corrected = drive.corrected(noise := NoiseModel())
    with MapFile(out / "loops" / MAP) as store, output_folder(out / "loops", [], say) as folder:
        save_drive(folder, drive, corrected, Atlas(store), [], noise)
    print(summarise(drive, counts, corrected), end="")
    if drive.closures:
        errors = [
            pose_gap(each.T_target_source, truth.T_target_source(each.source, each.target))
            for each in drive.closures
        ]
        distance, angle = np.max(errors, axis=0)
        print(f"error         {distance:.3f} m, {math.degrees(angle):.3f} deg at most")
    print(f"picture       {out / 'loops' / PICTURE}")
    return bool(drive.closures)


def map_town_block(out: Path, map_file: Path) -> tuple[Drive, SimulatedDrive, dict[str, int]]:
    """Have the node map a drive anew. Return what it made of it, the truth, and its counts."""
    truth = SimulatedDrive()
    say(f"ray-casting {len(truth.truth)} scans round a town block")
    ranges = record(truth, truth.body_odometry(), out / "drive")
    if not is_free(map_file):
        MapFile(map_file).close()  # Nothing but a map is replaced.
    with drafting(map_file) as draft:
        parameters = {"mounting": mounting_of(truth), "map_file": str(draft)}
        with running(
            "loop_closure_node", "loop_closure", parameters=parameters, remappings=REMAPPINGS
        ) as node:
            say("replaying the bag")
            period = PERIOD_NS / 1e9 / SPEED_UP
            closures, status = replay_drive(node, out / "drive", len(ranges), period)
    drive = Drive(
        ids=np.arange(len(ranges)),
        stamps=(START_NS + PERIOD_NS * np.arange(len(ranges))) / 1e9,
        poses=truth.lidar_odometry(),
        ranges=np.array(ranges),
        closures=closures,
    )
    return drive, truth, {name: int(value) for name, value in status.items() if value.isdigit()}


def mounting_of(drive: SimulatedDrive) -> list[float]:
    """Return the parameter `mounting` for a drive."""
    return list(to_euler(drive.mounting))


def record(drive: SimulatedDrive, odometry: Array, folder: Path) -> list[float]:
    """Write a drive with its body's `odometry` as a bag, and return the range of each scan."""
    ranges = []
    with recording(folder) as bag:
        bag.transform(START_NS, "base_link", "lidar", drive.mounting, static=True)
        for number, (points, pose) in enumerate(zip(drive.scans(), odometry, strict=True)):
            stamp_ns = START_NS + number * PERIOD_NS
            bag.odometry(ODOMETRY_TOPIC, stamp_ns, "odom", "base_link", pose)
            bag.cloud(CLOUD_TOPIC, stamp_ns, "lidar", points)
            ranges.append(measure_range(points))
    return ranges
