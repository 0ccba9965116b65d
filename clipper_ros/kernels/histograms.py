"""The descriptor of a keypoint: histograms of three angles to its neighbours, by distance.

With a the keypoint's axis, m a neighbour's normal and e the direction to it, the angles' cosines
are |a·m|, a·e and |m·e|. As in FPFH (Rusu, Blodow, Beetz, 2009) a rigid motion keeps them; unlike
there no normal needs a sign, so no viewpoint is needed. Each vote is shared between nearby bins.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import (
    F32,
    F32Matrix,
    I32Vector,
    I64Vector,
    compilable,
    inline,
    kernel,
)

SHELLS, BINS = 5, 4
# A vote is shared in sixteenths each way, so 16 bits hold the sum of so many votes.
_STEPS, _BATCH = 16, 248
_ONE, _HALF = np.float32(1), np.float32(0.5)


def _ballots() -> tuple[Array, Array]:
    """Return for each place its lowest cell, and one word with its shares of that and the next."""
    shell, outward, low, upward = np.indices((SHELLS, _STEPS, BINS, _STEPS)).reshape(4, -1)
    shares = [a * b for a in (_STEPS - outward, outward) for b in (_STEPS - upward, upward)]
    words = sum(share.astype(np.uint64) << np.uint64(16 * k) for k, share in enumerate(shares))
    return (shell * BINS + low).astype(np.uint8), np.asarray(words)


_CELLS, _VOTES = _ballots()


@inline
def _places(step: Any, axis: Any, normal: Any, radius: Any, signed: bool) -> tuple[Any, Any]:
    """Return a neighbour's distance and its three cosines, each in [0, 1]."""
    distance = np.sqrt(step[0] * step[0] + step[1] * step[1] + step[2] * step[2])
    inverse = _ONE / (distance + np.float32(1e-6) * radius)
    between = axis[0] * normal[0] + axis[1] * normal[1] + axis[2] * normal[2]
    rise = (axis[0] * step[0] + axis[1] * step[1] + axis[2] * step[2]) * inverse
    facing = (normal[0] * step[0] + normal[1] * step[1] + normal[2] * step[2]) * inverse
    rise = _HALF + _HALF * rise if signed else np.abs(rise)
    return distance / radius, (np.abs(between), rise, np.abs(facing))


@inline
def _steps(share: Any, bins: int) -> Any:
    """Return a share of 0 to 1 in whole steps, of which `_STEPS` lie between two bins."""
    most = np.float32((bins - 1) * _STEPS)
    return np.int32(np.minimum(share * most + _HALF, most - _ONE))


def _count_angles(
    keypoints: Array, surface: Array, ends: Array, found: Array, radius: float, signed: bool
) -> Array:
    owner = np.repeat(np.arange(len(keypoints)), np.diff(ends))
    own, other = keypoints[owner].T, surface[found].T
    distance, cosines = _places(other[:3] - own[:3], own[3:], other[3:], np.float32(radius), signed)
    shell, outward = np.divmod(_steps(distance, SHELLS), _STEPS)
    counts = np.zeros(len(keypoints) * 3 * SHELLS * BINS)
    for angle, cosine in enumerate(cosines):
        low, upward = np.divmod(_steps(cosine, BINS), _STEPS)
        cell = ((owner * 3 + angle) * SHELLS + shell) * BINS + low
        for offset, share in ((0, _STEPS - outward), (BINS, outward)):
            counts += np.bincount(cell + offset, share * (_STEPS - upward), len(counts))
            counts += np.bincount(cell + offset + 1, share * upward, len(counts))
    return (counts / _STEPS**2).reshape(len(keypoints), -1).astype(np.float32)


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
    near, places = np.zeros((6, _BATCH), np.float32), np.empty((3, _BATCH), np.int32)
    packed = np.zeros(3 * SHELLS * BINS, np.uint64)
    for i in range(len(keypoints)):
        own = keypoints[i]
        x, y, z, axis = own[0], own[1], own[2], (own[3], own[4], own[5])
        for first in range(ends[i], ends[i + 1], _BATCH):
            count = min(ends[i + 1] - first, _BATCH)
            for k in range(np.uint64(count)):
                j = np.uint32(found[np.uint64(first) + k])
                for field in range(6):
                    near[field, k] = surface[j, field]
            for k in range(np.uint64((count + 7) // 8 * 8)):
                step = near[0, k] - x, near[1, k] - y, near[2, k] - z
                normal = near[3, k], near[4, k], near[5, k]
                distance, cosines = _places(step, axis, normal, radius, signed)
                outward = _steps(distance, SHELLS) * (BINS * _STEPS)
                places[0, k] = outward + _steps(cosines[0], BINS)
                places[1, k] = outward + _steps(cosines[1], BINS)
                places[2, k] = outward + _steps(cosines[2], BINS)
            for k in range(np.uint64(count)):
                for angle in range(3):
                    place = np.uint32(places[angle, k])
                    packed[np.uint32(angle * SHELLS * BINS + _CELLS[place])] += _VOTES[place]
            _unpack(packed, counts[i])
    return counts


@compilable
def _unpack(packed: Array, out: Array) -> None:
    for corner, offset in enumerate((0, 1, BINS, BINS + 1)):
        for cell in range(len(packed) - BINS - 1):
            votes = (packed[cell] >> np.uint64(16 * corner)) & np.uint64(0xFFFF)
            out[np.uint64(cell + offset)] += np.float32(np.int32(votes)) * np.float32(1 / _STEPS**2)
    for cell in range(len(packed)):
        packed[cell] = 0
