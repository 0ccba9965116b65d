"""The demo of loop closure: `loop_closure_node` follows a drive round a town block."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import pose_gap, to_euler
from clipper_ros.io.saving import drafting, is_free
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import trajectory
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.report.folder import MAP, output_folder
from clipper_ros.report.loops import PICTURE, describe_map, save_drive, summarise
from clipper_ros.ros.base.drive_settings import LIDAR
from clipper_ros.ros.demo.drives import CLOUD_TOPIC, ODOMETRY_TOPIC, REMAPPINGS, replay_drive
from clipper_ros.ros.demo.stage import START_NS, recording, running, say
from clipper_ros.simulation.drive import SimulatedDrive
from clipper_ros.workflows.mapping.offline import drive_in

PERIOD_NS = 2 * 10**8  # Between two scans, which makes 10 m/s.
SPEED_UP = 4


def on_simulated_drive(out: Path, *, has_odometry: bool = True) -> bool:
    """Close the loop of a drive whose odometry drifts, and print the closures' errors."""
    folder_path = out / ("loops" if has_odometry else "lidar")
    truth, counts = map_town_block(out, folder_path / MAP, has_odometry=has_odometry)
    with MapFile(folder_path / MAP) as store, output_folder(folder_path, [], say) as folder:
        atlas = Atlas(store)
        drive = drive_in(atlas, dict(enumerate(truth.lidar_odometry())) if has_odometry else {}, [])
        corrected, remarks = trajectory(atlas, 0)[1], describe_map(atlas)
        save_drive(folder, drive, corrected, atlas, [], NoiseModel())
    print(summarise(drive, counts, corrected, remarks), end="")
    if drive.closures:
        errors = [
            pose_gap(each.T_target_source, truth.T_target_source(each.source, each.target))
            for each in drive.closures
        ]
        distance, angle = np.max(errors, axis=0)
        print(f"error         {distance:.3f} m, {math.degrees(angle):.3f} deg at most")
    print(f"picture       {folder_path / PICTURE}")
    return bool(drive.closures)


def on_clouds_alone(out: Path) -> bool:
    """Do the same with no odometry."""
    return on_simulated_drive(out, has_odometry=False)


def map_town_block(
    out: Path, map_file: Path, *, has_odometry: bool = True
) -> tuple[SimulatedDrive, dict[str, int]]:
    """Have the node map a drive anew. Return the truth, and the node's counts."""
    truth, bag = SimulatedDrive(), out / ("drive" if has_odometry else "clouds")
    say(f"ray-casting {len(truth.truth)} scans round a town block")
    record(truth, truth.body_odometry() if has_odometry else None, bag)
    if not is_free(map_file):
        MapFile(map_file).close()  # Nothing but a map is replaced.
    with drafting(map_file) as draft:
        parameters = {"mounting": mounting_of(truth), "map_file": str(draft)}
        parameters |= {} if has_odometry else {"odometry": LIDAR}
        with running(
            "loop_closure_node", "loop_closure", parameters=parameters, remappings=REMAPPINGS
        ) as node:
            say("replaying the bag")
            status = replay_drive(
                node, bag, len(truth.truth), PERIOD_NS / 1e9 / SPEED_UP, waits=True
            )[1]
    return truth, {name: int(value) for name, value in status.items() if value.isdigit()}


def mounting_of(drive: SimulatedDrive) -> list[float]:
    """Return the parameter `mounting` for a drive."""
    return list(to_euler(drive.mounting))


def record(drive: SimulatedDrive, odometry: Array | None, folder: Path) -> None:
    """Write a drive as a bag, with its body's `odometry` if there is one."""
    with recording(folder) as bag:
        bag.transform(START_NS, "base_link", "lidar", drive.mounting, static=True)
        for number, points in enumerate(drive.scans()):
            stamp_ns = START_NS + number * PERIOD_NS
            if odometry is not None:
                bag.odometry(ODOMETRY_TOPIC, stamp_ns, "odom", "base_link", odometry[number])
            bag.cloud(CLOUD_TOPIC, stamp_ns, "lidar", points)
