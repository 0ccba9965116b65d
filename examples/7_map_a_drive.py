"""From scans alone to a map.db, and a scan located in it."""

import tempfile
from pathlib import Path

from clipper_ros import read_map
from clipper_ros.simulation import block_route, town_block
from clipper_ros.simulation.drive import SimulatedDrive
from clipper_ros.workflows.mapping import Mapper

size = (50.0, 40.0)
scans = list(SimulatedDrive(scene=town_block(0, size), truth=block_route(2.0, 1.2, size)).scans())

with tempfile.TemporaryDirectory() as folder:
    with Mapper(Path(folder) / "map.db") as mapper:
        for scan in scans:
            mapper.add(scan)
    stamps, poses = mapper.trajectory()
    print(f"{len(poses)} of {len(scans)} scans, and the loop is closed: {bool(mapper.closures)}")
    print("located:", read_map(Path(folder) / "map.db").locate(scans[30]).accepted)
