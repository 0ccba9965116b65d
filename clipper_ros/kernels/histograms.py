"""The descriptor of a keypoint: histograms of three angles to its neighbours, by distance.

With a the keypoint's axis, m a neighbour's normal and e the direction to it, the angles' cosines
are |a·m|, a·e and |m·e|. As in FPFH (Rusu, Blodow, Beetz, 2009) a rigid motion keeps them; unlike
there no normal needs a sign, so no viewpoint is needed. Each vote is shared between nearby bins.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32, F32Matrix, I32Vector, I64Vector, compilable, kernel

SHELLS, BINS = 5, 4
_ONE, _HALF, _ALMOST_ONE = np.float32(1), np.float32(0.5), np.float32(0.9999)


@compilable
def _places(step: Any, axis: Any, normal: Any, radius: Any, signed: bool) -> tuple[Any, Any]:
    """Return a neighbour's distance and its three cosines, each in [0, 1]."""
    distance = np.sqrt(step[0] * step[0] + step[1] * step[1] + step[2] * step[2])
    inverse = _ONE / (distance + np.float32(1e-6) * radius)
    between = axis[0] * normal[0] + axis[1] * normal[1] + axis[2] * normal[2]
    rise = (axis[0] * step[0] + axis[1] * step[1] + axis[2] * step[2]) * inverse
    facing = (normal[0] * step[0] + normal[1] * step[1] + normal[2] * step[2]) * inverse
    rise = _HALF + _HALF * rise if signed else np.abs(rise)
    return distance / radius, (np.abs(between), rise, np.abs(facing))


def _count_angles(
    keypoints: Array, surface: Array, ends: Array, found: Array, radius: float, signed: bool
) -> Array:
    owner = np.repeat(np.arange(len(keypoints)), np.diff(ends))
    own, other = keypoints[owner].T, surface[found].T
    distance, cosines = _places(other[:3] - own[:3], own[3:], other[3:], np.float32(radius), signed)
    shell, outward = np.divmod(distance * (_ALMOST_ONE * (SHELLS - 1)), 1)
    counts = np.zeros(len(keypoints) * 3 * SHELLS * BINS)
    for angle, cosine in enumerate(cosines):
        low, upward = np.divmod(cosine * (_ALMOST_ONE * (BINS - 1)), 1)
        cell = ((owner * 3 + angle) * SHELLS + shell.astype(int)) * BINS + low.astype(int)
        for offset, share in ((0, 1 - outward), (BINS, outward)):
            counts += np.bincount(cell + offset, share * (1 - upward), len(counts))
            counts += np.bincount(cell + offset + 1, share * upward, len(counts))
    return counts.reshape(len(keypoints), -1).astype(np.float32)


@kernel(_count_angles)
def count_angles(
    keypoints: F32Matrix,
    surface: F32Matrix,
    ends: I64Vector,
    found: I32Vector,
    radius: F32,
    signed: bool,
) -> Array:
    """Return (n, 3 × SHELLS × BINS) for rows of position and axis, among rows of point and normal.

    `signed` says that the axes have a meaningful sign, as "up" has.
    """
    counts = np.zeros((len(keypoints), 3 * SHELLS * BINS), np.float32)
    for i in range(len(keypoints)):
        own, row = keypoints[i], counts[i]
        x, y, z, axis = own[0], own[1], own[2], (own[3], own[4], own[5])
        for k in range(ends[i], ends[i + 1]):
            j = np.uint32(found[k])
            step = surface[j, 0] - x, surface[j, 1] - y, surface[j, 2] - z
            normal = surface[j, 3], surface[j, 4], surface[j, 5]
            distance, cosines = _places(step, axis, normal, radius, signed)
            outward = distance * (_ALMOST_ONE * np.float32(SHELLS - 1))
            shell = np.int32(outward)
            outward -= np.float32(shell)
            for angle in range(3):
                upward = cosines[angle] * (_ALMOST_ONE * np.float32(BINS - 1))
                low = np.int32(upward)
                upward -= np.float32(low)
                cell = (angle * SHELLS + shell) * BINS + low
                row[np.uint32(cell)] += (_ONE - outward) * (_ONE - upward)
                row[np.uint32(cell + 1)] += (_ONE - outward) * upward
                row[np.uint32(cell + BINS)] += outward * (_ONE - upward)
                row[np.uint32(cell + BINS + 1)] += outward * upward
    return counts
