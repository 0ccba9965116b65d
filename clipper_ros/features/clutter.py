"""Finds the points of a cloud that are not the scene: fill values, specks and the vehicle's body.

All three are told from the cloud alone, and by ratios, so no sensor needs a setting. Points are
relative to the cloud's centre, and `ranges` are their distances from the sensor.
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array, quantile, thin
from clipper_ros.kernels.spacing import have_company, spacings

# No surface puts this share of a scan within this share of its greatest range, and none before it.
FILL_SHARE, FILL_DEPTH = 0.005, 0.002
# The spacing of the points is measured at so many of them.
PROBES = 48
# A speck has fewer points than this, itself included, within about so many spacings.
COMPANY, SPECK_SPACINGS = 3, 8.0
# Specks are too faint to be seen from afar: past this share of the points, a lone one is a pole.
SPECK_RANGE = 0.8
# If more than this share stands alone, the cloud is uneven and the gap is doubled.
MAX_SPECKS = 0.15
# The body lies within this share of the range that nine in ten points are within. Things touch if
# they are in neighbouring cells, of which this many span that reach.
BODY_REACH, BODY_CELLS = 0.4, 16
# More than this share of a scan lies below the plane of a roof, and less below that of a floor.
BEHIND_FLOOR = 0.03


def fill_values(ranges: Array) -> Array:
    """Return which points lie on a sphere around all others, where a driver puts "no return"."""
    depths = 1 - ranges / ranges.max()
    shell = depths < FILL_DEPTH
    count, before = np.count_nonzero(shell), np.count_nonzero(depths < 10 * FILL_DEPTH)
    is_fill = FILL_SHARE * len(ranges) < count < len(ranges) and before < 1.5 * count
    return shell & is_fill


def specks(points: Array, ranges: Array) -> tuple[Array, float]:
    """Return which points stand alone, as dust, rain and snow do, and the cloud's finest spacing.

    The spacing that is expected grows with the range, as the rays spread, from a floor that a
    cloud has if it was thinned.
    """
    probes = thin(np.arange(len(points)), PROBES)
    measured = spacings(np.ascontiguousarray(points.T), points[probes])
    finest = np.sort(measured)[len(probes) // 4]
    spread = np.sort(measured / (ranges[probes] + finest))[len(probes) // 2]
    gaps = np.float32(SPECK_SPACINGS) * np.maximum(finest, spread * ranges)
    near = ranges <= quantile(thin(ranges, 2048), SPECK_RANGE)
    while (lone := near & ~have_company(points, gaps, COMPANY)).mean() > MAX_SPECKS:
        gaps = 2 * gaps
    return lone, float(finest)


def body(points: Array, ranges: Array, sensor: Array, spacing: float) -> Array:
    """Return which points are of things that ride with the sensor, such as a roof or a mast.

    They hide what they stand on, so they seem to float: they are nearer than anything that is
    connected to the wider scene.
    """
    from scipy.ndimage import label

    sample = thin(ranges, 2048)
    reach = BODY_REACH * quantile(sample[np.isfinite(sample)], 0.9)
    found, near = np.zeros(len(points), bool), np.flatnonzero(ranges < reach)
    if len(near) == 0:
        return found
    cell = max(reach / BODY_CELLS, 2 * spacing)
    side = 2 * int(reach / cell) + 3
    columns = (points[near, k] - sensor[k] for k in range(3))
    x, y, z = ((each / np.float32(cell) + side / 2).astype(np.int32) for each in columns)
    x, y, z = x - x.min(), y - y.min(), z - z.min()
    occupied = np.zeros((z.max() + 1, x.max() + 1, y.max() + 1), bool)
    cells = (z * occupied.shape[1] + x) * occupied.shape[2] + y
    occupied.ravel()[cells] = True
    labels, count = label(occupied, np.ones((3, 3, 3)))
    things, ranges = labels.ravel()[cells], ranges[near]
    connected, floating = np.zeros((2, count + 1), bool)
    connected[things[ranges > reach - cell]] = True
    floating[things[ranges < ranges.min(where=connected[things], initial=np.inf)]] = True
    for thing in np.flatnonzero(floating):
        members = near[things == thing]
        own, scene = points[thin(members, 256)] - sensor, thin(points, 2048) - sensor
        found[members] = not _is_floor(own, scene, cell)
    return found


def _is_floor(thing: Array, scene: Array, tolerance: float) -> bool:
    """Return whether a thing is a plane with little behind it, as the rings on a floor are."""
    middle = thing.mean(axis=0)
    variances, axes = np.linalg.eigh((thing - middle).T @ (thing - middle))
    depths = (scene - middle) @ axes[:, 0] * np.sign(middle @ axes[:, 0])
    return bool(variances[0] < variances[1] / 10 and (depths > tolerance).mean() < BEHIND_FLOOR)
