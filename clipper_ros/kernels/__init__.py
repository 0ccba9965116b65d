"""The few hot loops, each compiled by Numba and twinned in plain NumPy, behind one seam."""

from clipper_ros.kernels.seam import backend, warm_up, why_numpy

__all__ = ["backend", "warm_up", "why_numpy"]
