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


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def make_map():
    """`make_map(path, clouds, poses, stamps_ns)` adds a session, and gives its `Drive`."""
    from benchmarks.closing import close_loops
    from clipper_ros.maps.atlas import Atlas
    from clipper_ros.maps.store.map_file import MapFile
    from clipper_ros.odometry.scan import Scan
    from clipper_ros.workflows.mapping.session import Session

    def make(path, clouds, poses, stamps_ns=None):
        with MapFile(path, as_writer=True) as store:
            scans = map(Scan, clouds, stamps_ns or [None] * len(clouds), poses)
            return close_loops(scans, Session(Atlas(store)).closer)

    return make


@pytest.fixture(scope="session")
def _small_drive_mapped(small_drive, make_map, tmp_path_factory):
    path = tmp_path_factory.mktemp("small_map") / "map.db"
    return path, make_map(path, small_drive.clouds, small_drive.poses, small_drive.stamps_ns)


@pytest.fixture(scope="session")
def small_drive_closed(_small_drive_mapped):
    """The `Drive` that the library makes of `small_drive`."""
    return _small_drive_mapped[1]


@pytest.fixture(scope="session")
def small_map(_small_drive_mapped):
    """The map.db of `small_drive`, whose frame is the simulation's. Copy it to change it."""
    return _small_drive_mapped[0]


@pytest.fixture(scope="session")
def second_drive(small_drive):
    """Another day's `clouds`, `truth` and odometry (`poses`), round half of that block."""
    from clipper_ros.simulation import block_route, pose
    from clipper_ros.simulation.drive import SimulatedDrive

    truth = block_route(2.0, 1.0, (50.0, 40.0))[25:65] @ pose(0, 0.8, 0.1, yaw=2.0)
    simulated = SimulatedDrive(scene=small_drive.simulated.scene, truth=truth)
    poses = pose(300, -20, 5, yaw=1.0) @ simulated.lidar_odometry()
    return SimpleNamespace(clouds=list(simulated.scans()), truth=truth, poses=poses)


@pytest.fixture(scope="session")
def room():
    """A room of 16 m by 10 m: its `shapes`, a `lap` of it, and `scans(shapes, poses)`."""
    import numpy as np

    from clipper_ros import simulation as sim

    shapes = [sim.Box((0, y, 1.5), (16.4, 0.2, 3)) for y in (-5.1, 5.1)]
    shapes += [sim.Box((x, 0, 1.5), (0.2, 10.4, 3)) for x in (-8.1, 8.1)]
    shapes += [sim.Box((0, 0, 3.1), (16.4, 10.4, 0.2)), sim.Box((-6.5, 4.2, 1.5), (3, 1.6, 3))]
    shapes += [sim.Box((x, -4.6, 0.9), (1, 0.8, 1.8)) for x in (-5, -2.5, 4)]
    angles = np.linspace(0, 2 * np.pi, 36, endpoint=False)
    lap = [sim.pose(5.5 * np.cos(a), 2.5 * np.sin(a), 0.6, yaw=a + np.pi / 2) for a in angles]

    def scans(own, poses, seed=0):
        rng, lidar = np.random.default_rng(seed), sim.Lidar(beams=24, columns=300)
        return [sim.scan(sim.Scene(tuple(own)), T, lidar, rng) for T in poses]

    return SimpleNamespace(shapes=shapes, lap=np.array(lap), scans=scans)


@pytest.fixture(scope="session")
def corner_drive():
    """A `Vehicle` that drives round one corner, and the list of its clouds, five a second each."""
    import numpy as np

    from clipper_ros.simulation.vehicle import Vehicle, random_mountings, round_the_block

    mountings, route = random_mountings(np.random.default_rng(1)), round_the_block(16)[2500:]
    vehicle = Vehicle(mountings=mountings, route=route, every=2, slips=1)
    return vehicle, list(vehicle.clouds())
