"""Each compiled kernel of the solver and of `register` gives what its NumPy twin gives."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros import kernels
from clipper_ros.features.grid import Grid
from clipper_ros.graph.ascent import _climb_stored
from clipper_ros.kernels.comparison import compare, tally
from clipper_ros.kernels.correlation import LARGEST, correlate
from clipper_ros.kernels.degrees import raised_degrees
from clipper_ros.kernels.equations import plane_equations
from clipper_ros.kernels.extents import extents
from clipper_ros.kernels.grid import nearest, within
from clipper_ros.kernels.histograms import count_angles
from clipper_ros.kernels.icp import icp, icp_equations, icp_step
from clipper_ros.kernels.matching import nearest_both_ways
from clipper_ros.kernels.mirror import LANES, mirror
from clipper_ros.kernels.normals import fit_planes
from clipper_ros.kernels.points import centred_columns, weigh_points
from clipper_ros.kernels.product import add_rows
from clipper_ros.kernels.rays import COLUMNS, range_image, rays
from clipper_ros.kernels.spacing import have_company, spacings
from clipper_ros.kernels.voxels import average_voxels, keep_near
from clipper_ros.simulation import pose

pytestmark = pytest.mark.skipif(kernels.backend() != "numba", reason="Numba is not in use")


def law(test):
    quick = settings(derandomize=True, deadline=None, max_examples=20)
    return quick(
        given(st.builds(np.random.default_rng, st.integers(0, 9999)), st.integers(1, 200))(test)
    )


def both(kernel, *arguments):
    return kernel(*arguments), kernel.plain(*arguments)


@law
def test_correlate(rng, count):
    windows = rng.choice(np.array([-LARGEST, 1, LARGEST], np.int8), 3000, p=[0.2, 0.1, 0.7])
    offsets = rng.integers(0, 2000, (7, count), np.int32)
    compiled, plain = both(correlate, windows, offsets, 5, 37, 200)
    assert np.array_equal(compiled, plain)


def assert_equal(compiled, plain):
    for ours, theirs in zip(compiled, plain, strict=True):
        assert np.array_equal(ours, theirs)


def cloud(rng, count):
    return (rng.normal(size=(count, 3)) * (3, 2, 0.5)).astype(np.float32)


def oriented(rng, points):
    normals = rng.normal(size=points.shape)
    return np.c_[points, normals / np.linalg.norm(normals, axis=1)[:, None]].astype(np.float32)


@law
def test_weigh_points(rng, count):
    table = np.vstack([rng.random((6, count)), rng.integers(0, 20, (2, count))]).astype(np.float32)
    outs = np.empty((2, count, count), np.uint8)
    weigh_points(table, table, -count, outs[0], 555.0, 0.08)
    weigh_points.plain(table, table, -count, outs[1], 555.0, 0.08)
    assert np.array_equal(*outs)


@law
def test_centred_columns(rng, count):
    points, rows = rng.normal(1e6, 9, (50, 3)), rng.integers(0, 50, count)
    outs = np.empty((2, 3, count), np.float32)
    centred_columns(points, rows, outs[0])
    centred_columns.plain(points, rows, outs[1])
    assert np.array_equal(*outs)


@law
def test_raised_degrees(rng, count):
    sums = rng.integers(0, 9999, (2, count), np.int32)
    assert_equal(*both(raised_degrees, *sums, rng.random(count), 6))


@law
def test_mirror(rng, count):
    size = -(-count // LANES) * LANES
    half = rng.integers(0, 128, (size, size), np.uint8)
    blocks = np.arange(size) // LANES
    for fill in (mirror, mirror.plain):
        matrix = (half + half.T) * (blocks[:, None] <= blocks)
        fill(matrix.view(np.uint64))
        assert np.array_equal(matrix, half + half.T)


@law
def test_add_rows_and_the_ascent(rng, count):
    weights = np.triu(
        rng.integers(0, 256, (count, count), np.uint8) * (rng.random((count, count)) < 0.5), 1
    )
    weights = weights + weights.T
    rows = np.flatnonzero(rng.random(count) < 0.6)
    assert_equal(*both(add_rows, weights, rows, rng.integers(0, 40_000, len(rows), np.int32)))
    compiled, plain = both(_climb_stored, weights, np.ones(count), rng.random(count), 0)
    assert np.allclose(compiled, tuple(plain), atol=1e-4)


@law
def test_cleaning_and_voxels(rng, count):
    raw = cloud(rng, count).astype(float)
    raw[rng.random(count) < 0.2], raw[rng.random(count) < 0.2, 1] = 0, np.nan
    assert_equal(*both(keep_near, raw, np.ones(3), 5.0))
    assert_equal(*both(average_voxels, cloud(rng, count), 0.7))


@law
def test_searches(rng, count):
    index, queries = Grid(cloud(rng, count), 0.6).index, 1.5 * cloud(rng, 50)
    assert np.array_equal(*both(nearest, *index, queries, 1.0))
    assert_equal(*both(within, *index, queries, 1.0))


@law
def test_planes_and_histograms(rng, count):
    points = cloud(rng, count + 20)
    grid = Grid(points, 1.0)
    points = points[grid.order]
    ends, found = grid.within(points, 3.0)
    (normals, variances), (plain_normals, plain_variances) = both(fit_planes, points, ends, found)
    assert np.allclose(variances, plain_variances, atol=1e-5)
    defined = variances[:, 1] - variances[:, 0] > 0.01
    assert np.allclose(np.abs((normals * plain_normals).sum(axis=1))[defined], 1, atol=1e-4)
    rows = oriented(rng, points)
    for signed in (False, True):
        assert np.allclose(*both(count_angles, rows, rows, ends, found, 3.0, signed), atol=1e-3)


@law
def test_nearest_descriptors(rng, count):
    rows, columns = (
        rng.integers(-9, 80, shape, np.int16) // 10 * 10 for shape in ((count, 8), (8, 300))
    )
    assert_equal(*both(nearest_both_ways, rows, columns))


@law
def test_rays_fall_in_the_bins_of_their_angles(rng, count):
    points, sensor = cloud(rng, count), cloud(rng, 1)[0]
    (bins, ranges), plain = both(rays, points, sensor)
    assert_equal((bins, ranges), plain)
    assert np.array_equal(*both(range_image, bins // 4000, ranges))
    x, y, z = (points - sensor).T
    angles = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)])
    assert np.abs(angles - 0.5 - np.divmod(bins, COLUMNS)).max() < 0.502
    assert np.allclose(ranges, np.linalg.norm(points - sensor, axis=1))


@law
def test_plane_equations(rng, count):
    planes = np.c_[oriented(rng, cloud(rng, 30)), rng.random((30, 1 + count % 2))].astype(
        np.float32
    )
    assert np.allclose(
        *both(plane_equations, cloud(rng, count), planes, rng.integers(-1, 30, count), 0.5)
    )


def test_register_gives_the_same_pose_without_numba():
    program = (
        "from clipper_ros import register, simulation as sim;"
        "result = register(*sim.street_pair(0, sim.SPINNING_16)[:2]);"
        "print(int(result.accepted), *result.T_target_source.ravel())"
    )
    answers = []
    for choice in ("", "numpy"):
        environment = {**os.environ, "CLIPPER_ROS_KERNELS": choice}
        output = subprocess.check_output([sys.executable, "-c", program], env=environment)
        answers.append(np.array(output.split(), float))
    assert answers[0][0] == 1
    assert np.allclose(*answers, atol=2e-3)


@law
def test_spacings(rng, count):
    points = np.repeat(cloud(rng, count + 1), 2, axis=0)
    compiled, plain = both(spacings, np.ascontiguousarray(points.T), points[::3].copy())
    assert np.array_equal(compiled, plain)
    assert compiled.min() > 0


@law
def test_have_company(rng, count):
    points = cloud(rng, 5 * count)
    gaps = (0.2 + 0.3 * np.linalg.norm(points, axis=1)).astype(np.float32)
    assert np.array_equal(*both(have_company, points, gaps, 3))


@law
def test_extents(rng, count):
    assert np.array_equal(*both(extents, cloud(rng, count), cloud(rng, 50)))


@law
def test_icp(rng, count):
    grid = Grid(points := cloud(rng, count + 100), 0.6)
    planes = np.c_[oriented(rng, points[grid.order]), rng.random(len(points))].astype(np.float32)
    T = pose(*rng.normal(0, 0.02, 3), yaw=0.01)
    scene = *grid.index, planes, points[::2].copy(), T
    compiled, plain = both(icp_equations, *scene, 1.0)
    assert np.allclose(compiled, plain, atol=1e-4)
    assert np.allclose(*both(icp_step, compiled, T))
    compiled, plain = both(icp, *scene, np.array([1.0, 1.0, 0.5, 0.5]))
    assert np.allclose(compiled, plain, atol=1e-4)
    assert np.allclose(compiled, np.eye(4), atol=1e-3)


@law
def test_comparison(rng, count):
    grid = Grid(points := cloud(rng, count + 100), 0.6)
    planes = oriented(rng, points[grid.order])
    kinds, own_kinds = rng.integers(0, 8, (2, len(points)), np.int8)
    own = planes + rng.normal(0, 0.1, planes.shape).astype(np.float32)
    placed = own, own_kinds, pose(0.1, yaw=0.02), rng.normal(0, 3, (2, 3))
    (table, marks), plain = both(compare, *grid.index, planes, kinds, *placed, 0.3)
    assert np.allclose(table, plain[0], atol=1e-5)
    assert np.array_equal(marks, plain[1])
    assert np.array_equal(*both(tally, marks, rng.integers(0, 5, len(own)), 6))
