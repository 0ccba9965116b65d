"""What a place looks like from above, wherever in it the LiDAR stood and whichever way it faced.

The magnitude of an image's spectrum does not change when the image shifts, and turns when it
turns. Two spectra are therefore compared in polar form, under every turn at once.
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.voxels import average_voxels

# The image has this many cells a side, and reaches this many ranges from the LiDAR.
CELLS, HALF_WIDTH = 64, 2.0
# In metres, not in ranges: two visits of a place do not measure quite the same range.
WAVELENGTHS = 2.0 ** np.arange(-3, 7, 0.2)
# Of those, an image resolves the ones between these many cells.
SHORTEST, LONGEST = 2.5, 42.0
# Over half a turn, as the other half repeats it.
DIRECTIONS = 48


def describe(points: Array, scene_range: float) -> Array:
    """Return the signature of float32 points around the origin, with z up."""
    from scipy.ndimage import map_coordinates

    reach = HALF_WIDTH * scene_range
    cell = 2 * reach / CELLS
    x, y, _ = average_voxels(points, cell)[0].T
    stacked = np.histogram2d(x, y, CELLS, [(-reach, reach)] * 2)[0]
    upright = np.sqrt(np.maximum(stacked - 1, 0))  # The ground fills one voxel of every column.
    spectrum = np.abs(np.fft.fftshift(np.fft.fft2(upright, (2 * CELLS, 2 * CELLS))))

    resolved = (SHORTEST * cell <= WAVELENGTHS) & (LONGEST * cell >= WAVELENGTHS)
    radii = 2 * CELLS * cell / WAVELENGTHS[resolved, None]
    angles = np.arange(DIRECTIONS) * np.pi / DIRECTIONS
    where = [CELLS + radii * np.cos(angles), CELLS + radii * np.sin(angles)]
    rings = map_coordinates(spectrum, where, order=1)
    polar = np.zeros((len(WAVELENGTHS), DIRECTIONS))
    polar[resolved] = rings / np.maximum(rings.mean(axis=1, keepdims=True), 1e-9)
    polar -= polar.mean(axis=1, keepdims=True)
    return np.fft.rfft(polar / max(float(np.linalg.norm(polar)), 1e-9)).astype(np.complex64)


def similarity(signature: Array, others: Array) -> Array:
    """Return the correlation of one signature with each of a stack, at its best turn: up to 1."""
    return _by_turn(signature, others).max(axis=1)


def likely_turns(signature: Array, other: Array, count: int) -> Array:
    """Return the angles about z, each up to half a turn, that best lay one place on the `other`."""
    scores = _by_turn(signature, other[None])[0]
    peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    return np.asarray(peaks[np.argsort(-scores[peaks])[:count]] * np.pi / DIRECTIONS)


def _by_turn(signature: Array, others: Array) -> Array:
    return np.fft.irfft(np.einsum("rk,nrk->nk", signature.conj(), others))
