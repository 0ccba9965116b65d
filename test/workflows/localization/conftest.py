"""Sites made of simulated scans."""

import numpy as np
import pytest

from clipper_ros import read_map
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply


@pytest.fixture(scope="session")
def site_of(tmp_path_factory):
    """`site_of(points)` reads them as a plain cloud."""

    def read(points):
        np.save(path := tmp_path_factory.mktemp("cloud") / "map.npy", points)
        return read_map(path)

    return read


@pytest.fixture(scope="session")
def block_cloud(small_drive):
    truth = small_drive.simulated.truth
    return np.vstack([apply(T, c) for T, c in zip(truth, small_drive.clouds, strict=True)][::2])


@pytest.fixture(scope="session")
def block(site_of, block_cloud):
    return site_of(block_cloud)


@pytest.fixture(scope="session")
def storeys(site_of):
    """Two floors that are alike but for a room at the far end: the site, and `scan(x, floor)`."""
    rng, shapes = np.random.default_rng(3), []
    for base in (0.0, 3.3):
        shapes.append(sim.Box((30, 0, base + 3.15), (80, 12.4, 0.3)))
        shapes += [sim.Box((30, y, base + 1.5), (80, 0.4, 3)) for y in (-6, 6)]
        shapes += [sim.Box((x, 0, base + 1.5), (0.4, 12, 3)) for x in (-10, 70)]
    for x in np.arange(-7, 44, 3.0):
        y, size, yaw = (
            rng.choice([-1, 1]) * rng.uniform(2.5, 5),
            rng.uniform(0.5, 2, 2),
            rng.random(),
        )
        shapes += [sim.Box((x, y, base + 1.5), (*size, 3), yaw) for base in (0.0, 3.3)]
    for x in np.arange(45, 69, 1.5):
        for base in (0.0, 3.3):
            y, size = rng.choice([-1, 1]) * rng.uniform(2.5, 5), rng.uniform(0.5, 2, 2)
            shapes.append(sim.Box((x, y, base + 1.5), (*size, 3), rng.random()))
    scene, lidar = sim.Scene(tuple(shapes)), sim.Lidar(columns=400, max_range=18)

    def scan(x, floor):
        T = sim.pose(x, 0.3 * np.sin(x), 1.2 + 3.3 * floor, yaw=0.1)
        return sim.scan(scene, T, lidar, rng), T

    views = [scan(x, floor) for x in np.arange(-8, 69, 2.0) for floor in (0, 1)]
    return site_of(np.vstack([apply(T, cloud) for cloud, T in views])), scan
