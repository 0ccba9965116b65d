"""What all tests share."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(autouse=True)
def no_kernel_falls_back():
    """A twin that stands in for a broken kernel would pass every test, nine times slower."""
    from clipper_ros.kernels import seam

    yield
    failures, seam._FAILURES[:] = list(seam._FAILURES), []
    assert failures == []


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of real scans, which is no part of the repository."""
    folder = Path(os.environ.get("CLIPPER_ROS_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "pairs.json").is_file():
        pytest.skip(f"no real data in {folder}; set CLIPPER_ROS_DATA to the folder that has it")
    return folder


@pytest.fixture(scope="session")
def small_drive():
    """Round a small block and on: the `simulated` drive, its `clouds`, `poses` and `stamps_ns`."""
    from clipper_ros.simulation import block_route, town_block
    from clipper_ros.simulation.drive import SimulatedDrive

    size = (50.0, 40.0)
    simulated = SimulatedDrive(scene=town_block(0, size), truth=block_route(3.0, 1.2, size))
    return SimpleNamespace(
        simulated=simulated,
        clouds=list(simulated.scans()),
        poses=simulated.lidar_odometry(),
        stamps_ns=[1_700_000_000 * 10**9 + k * 250_000_000 for k in range(len(simulated.truth))],
    )


@pytest.fixture(scope="session")
def small_drive_closed(small_drive):
    """The `Drive` that the library makes of `small_drive`."""
    from clipper_ros.workflows.loop_closure import LoopCloser
    from clipper_ros.workflows.loop_closure.offline import close_loops
    from clipper_ros.workflows.odometry.scan import Scan

    scans = map(Scan, small_drive.clouds, small_drive.stamps_ns, small_drive.poses)
    return close_loops(scans, LoopCloser())
