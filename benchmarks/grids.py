"""Grids for Nav2: of real drives, and of simulated sites whose obstacles are known."""

import numpy as np
from scipy import ndimage

from clipper_ros.io.occupancy import FREE

RADIUS = 0.3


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
