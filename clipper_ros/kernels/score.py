"""The paper's score function s(x), as the byte in which an edge's weight is kept."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.kernels.seam import inline

# A weight of 1. Zero means inconsistent, so the faintest edge weighs 1 / FULL_WEIGHT.
FULL_WEIGHT = 255


def falloff(sigma: float, binary: bool) -> float:
    """Return the factor that turns x² into the exponent of s(x); 0 gives the binary r(x)."""
    return 0.0 if binary else 0.5 / sigma**2


@inline
def weight(exponent: Any) -> Any:
    """Return 255 exp(-exponent), at least 1, as a float32 that is ready to be cut to a byte.

    It is the eighth power of a parabola, fitted to within 0.1% of the full weight. Unlike `exp`
    that vectorises, and is the same in Numba and NumPy. At 5.5 the byte is down to 1, and stays.
    """
    t = np.minimum(exponent, np.float32(5.5))
    root = np.float32(1.99902) - t * (np.float32(0.24814) - t * np.float32(0.01318))
    root = root * root
    root = root * root
    return root * root + np.float32(0.5)
