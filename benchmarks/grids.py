"""Grids for Nav2: of real drives, and of simulated sites whose obstacles are known."""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.odometry import real_drives
from benchmarks.tables import head, row
from clipper_ros import simulation as sim
from clipper_ros import warm_up
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.occupancy import FREE, OCCUPIED
from clipper_ros.maps.export import save_cloud
from clipper_ros.maps.grid_input import read_grid_input
from clipper_ros.maps.occupancy import Grids
from clipper_ros.report.figures import drawing
from clipper_ros.workflows.mapping import Mapper

RADIUS = 0.3
# Metres. An outline is closed where a robot of this radius cannot stand on it.
SMALL_ROBOT = 0.2
# Floor is open from so many metres beside an obstacle, and a ramp's side is one from this height.
MARGIN, STEP = 0.4, 0.12
LIDARS = (
    sim.Lidar(beams=16, columns=600, elevation_deg=(-15, 15), max_range=60),
    sim.Lidar(beams=32, columns=400, max_range=40),
    sim.Lidar(beams=40, columns=250, elevation_deg=(-7, 52), max_range=40, repeats=False),
)


def pixels(grid, points):
    found = np.floor((points[:, :2] - grid.origin) / grid.resolution).astype(int)
    return tuple(np.clip(found, 0, np.array(grid.cells.shape) - 1).T)


def usable(grid, radius=RADIUS):
    """Return the numbered regions in which a round robot touches only free cells."""
    room = ndimage.distance_transform_edt(np.pad(grid.cells == FREE, 1))[1:-1, 1:-1]
    return ndimage.label(room * grid.resolution > radius, np.ones((3, 3)))[0]


def connected_share(grid, way):
    """Return the largest share of some positions that lie in one usable region."""
    return np.bincount(usable(grid)[pixels(grid, way)], minlength=2)[1:].max() / len(way)


class Yard(NamedTuple):
    """A drive's `poses` among `shapes`. Each obstacle is a rectangle: x, y, length, width, yaw."""

    shapes: tuple
    obstacles: list
    poses: np.ndarray
    ramp: tuple

    def ground(self, points):
        """Return the height at which a robot would be."""
        foot, length, width, top = self.ramp
        x, y = points[:, :2].T
        rise = np.clip((x - foot) / length, 0, 1) * top
        return rise * ((np.abs(y) < width / 2) | (x > foot + length))


def yard(seed):
    """Return a hall with furniture, a kerb, and a ramp up to a dock, in a frame of any heading."""
    rng = np.random.default_rng(seed)
    top, slope, width = rng.uniform(0.5, 1.1), rng.uniform(0.06, 0.12), rng.uniform(2.2, 3.5)
    length = top / slope
    end, shapes, obstacles = length + 8, [], []

    def add(x, y, size, bottom, height, yaw=0.0):
        shapes.append(sim.Box((x, y, bottom + height / 2), (*size, height), yaw))
        obstacles.append((x, y, *size, yaw))

    for y in (-8.1, 8.1):
        add((end - 18) / 2, y, (end + 18, 0.2), 0, 5)
    for x in (-18.1, end + 0.1):
        add(x, 0, (0.2, 16), 0, 5)
    shapes.append(sim.Box(((end - 18) / 2, 0, 5.1), (end + 19, 17, 0.2)))
    count = int(length / 0.15)
    for k in range(count):
        rise = top * (k + 0.5) / count
        shapes.append(
            sim.Box(((k + 0.5) * length / count, 0, rise / 2), (length / count, width, rise))
        )
    shapes.append(sim.Box((length + 4, 0, top / 2), (8, 16, top)))
    for side in (-1, 1):
        obstacles.append(
            ((length + STEP / slope) / 2, side * width / 2, length - STEP / slope, 0, 0)
        )
        obstacles.append((length, side * (4 + width / 4), 0, 8 - width / 2, 0))
    add(-9, 7.1, (10, 1.8), 0, rng.uniform(0.12, 0.2))
    for x in rng.uniform(-16, -2, 4):
        add(x, -7.5, (rng.uniform(0.6, 1.5), 1), 0, rng.uniform(1, 2.5))
    for x, kind in zip(np.linspace(-12.5, -5, 4), rng.permutation(5), strict=False):
        y, yaw = rng.uniform(-0.5, 0.5), rng.uniform(0, np.pi)
        size, bottom, height = [
            ((1.2, 0.8), 0, 0.144),  # a pallet
            ((0.6, 0.6), 0, 0.4),  # a crate
            ((1.6, 0.8), 0.72, 0.03),  # a table
            ((0.04, 0.04), 0, 1.2),  # a pole
            ((2.0, 0.05), 0.95, 0.05),  # a rail
        ][kind]
        add(x, y, size, bottom, height, yaw)
        legs = np.array([(a, b, 0) for a in (-0.47, 0.47) for b in (-0.45, 0.45)]) * (*size, 0)
        for at in apply(sim.pose(x, y, bottom / 2, yaw=yaw), legs) if bottom else ():
            shapes.append(sim.Cylinder(tuple(at), 0.02, bottom))

    angles = np.arange(0, 2 * np.pi, 0.06)
    way = np.column_stack([-9 + 6.5 * np.cos(angles), 3.5 * np.sin(angles)])
    straight = np.arange(-2.4, length + 5, 0.3)
    way = np.vstack([way, np.column_stack([straight, 0 * straight])])
    yaws = ndimage.uniform_filter1d(np.unwrap(np.arctan2(*np.gradient(way, axis=0).T[::-1])), 5)
    site = Yard(tuple(shapes), obstacles, None, (0, length, width, top))
    pitches = -np.arctan(slope) * ((way[:, 0] > 0) & (way[:, 0] < length))
    height = rng.uniform(0.45, 0.9)
    poses = [
        sim.pose(x, y, z, pitch=pitch, yaw=yaw) @ sim.pose(z=height)
        for (x, y), z, pitch, yaw in zip(way, site.ground(way), pitches, yaws, strict=True)
    ]
    return site._replace(poses=np.array(poses))


def outline(obstacle):
    x, y, length, width, yaw = obstacle
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) * (length / 2, width / 2)
    sides = [
        np.linspace(a, b, int(np.abs(b - a).max() / 0.1) + 1)
        for a, b in itertools.pairwise(corners)
    ]
    return apply(sim.pose(x, y, yaw=yaw), np.pad(np.vstack(sides), ((0, 0), (0, 1))))


def distances(obstacle, points):
    x, y, length, width, yaw = obstacle
    own = apply(np.linalg.inv(sim.pose(x, y, yaw=yaw)), points)[:, :2]
    return np.linalg.norm(np.maximum(np.abs(own) - (length / 2, width / 2), 0), axis=1)


def grids_of(folder, scans, odometry):
    """Map a drive. Return its way, and the grids of its map.db and of its cloud."""
    with Mapper(Path(folder) / "map.db") as mapper:
        for (points, stamp_ns), T in zip(scans, odometry, strict=True):
            mapper.add(points, stamp_ns, T_odom_lidar=T)
    with Mapper(Path(folder) / "map.db") as again:
        save_cloud(Path(folder) / "map.pcd", again.atlas)
    grids = [Grids(read_grid_input(Path(folder) / name)).draw() for name in ("map.db", "map.pcd")]
    return mapper.trajectory()[1][:, :3, 3], grids


def judge(site, T_map_site, seen, grid):
    """Return how much of the outline is closed, and of the seen floor free; and of how much."""
    edge = np.vstack(list(map(outline, site.obstacles)))
    at = pixels(grid, apply(T_map_site, edge))
    is_closed = usable(grid, SMALL_ROBOT)[at] == 0
    is_marked = (
        ndimage.distance_transform_edt(grid.cells != OCCUPIED)[at] * grid.resolution < MARGIN
    )
    floor = seen[np.abs(seen[:, 2] - site.ground(seen)) < 0.04]
    floor = np.unique(np.floor(floor * (10, 10, 0)), axis=0) / 10 + 0.05
    floor = floor[np.min([distances(each, floor) for each in site.obstacles], axis=0) > MARGIN]
    is_free = grid.cells[pixels(grid, apply(T_map_site, floor))] == FREE
    return np.array([is_closed.sum(), is_marked.sum(), len(edge), is_free.sum(), len(floor)])


def surveyed(seed):
    """Return a yard, its pose in the map, all that was seen of it, its way and its grids."""
    site, rng = yard(seed), np.random.default_rng(seed)
    scans = [sim.scan(sim.Scene(site.shapes), T, LIDARS[seed % 3], rng) for T in site.poses]
    T_map_site = sim.pose(*rng.uniform(-5, 5, 3), yaw=rng.uniform(0, np.pi))
    with tempfile.TemporaryDirectory() as folder:
        way, grids = grids_of(folder, ((each, None) for each in scans), T_map_site @ site.poses)
    return site, T_map_site, np.vstack(list(map(apply, site.poses, scans))), way, grids


def save_picture(path, grids, way):
    with drawing(path, (20, 10)) as figure:
        for axes, grid in zip(figure.subplots(1, len(grids)), grids, strict=True):
            axes.imshow(grid.cells.T, "Greys", origin="lower")
            axes.plot(*pixels(grid, way), "r-", lw=0.5)


def print_simulated(arguments):
    totals, shares = np.zeros((2, 5)), []
    for seed in range(arguments.seed, arguments.seed + arguments.sites):
        site, T_map_site, seen, way, grids = surveyed(seed)
        totals += [judge(site, T_map_site, seen, grid) for grid in grids]
        shares.append([connected_share(grid, way) for grid in grids])
        save_picture(arguments.out / f"yard_{seed}.png", grids, way)
    head("from", "outline closed", "and drawn", "seen floor free", "least of a way in one region")
    for name, total, share in zip(("map.db", "the cloud"), totals, np.min(shares, 0), strict=True):
        row(name, *(f"{each:.1%}" for each in (*total[:2] / total[2], total[3] / total[4], share)))


def print_real(arguments):
    head("drive", "from", "way that a robot can use", "in one region")
    for name, run in real_drives().items():
        if name not in ("NCLT", "orchard"):
            continue
        with tempfile.TemporaryDirectory() as folder:
            way, grids = grids_of(folder, run.scans(), run.reference)
        save_picture(arguments.out / f"{name}.png", grids, way)
        for kind, grid in zip(("map.db", "the cloud"), grids, strict=True):
            share = (usable(grid)[pixels(grid, way)] > 0).mean()
            row(name, kind, f"{share:.1%}", f"{connected_share(grid, way):.1%}")


def main():
    parts = {"real": print_real, "simulated": print_simulated}
    parser = argparse.ArgumentParser("python -m benchmarks.grids", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=0, help="that of the first site")
    parser.add_argument("--sites", type=int, default=12)
    parser.add_argument("--out", type=Path, default="out/grids", help="where the pictures go")
    arguments = parser.parse_args()
    warm_up()
    for part in arguments.only:
        parts[part](arguments)


if __name__ == "__main__":
    main()
