"""The directions that a set of planes is built around, such as up and along its walls."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array, dots, thin

# So many normals are plenty to see which of them are parallel.
MAX_AXES = 128


def poles(normals: Array, limit: float) -> Array:
    """Return the (3, 3) unit directions in which the three main families of planes meet.

    A slide along one leaves two families in place. Where all walls are upright, one of them is up.
    Normals are parallel, or at right angles, if the square of their error is within `limit`.
    """
    normals = normals[thin(np.arange(len(normals)), MAX_AXES)]
    sizes = np.count_nonzero(1 - (normals @ normals.T) ** 2 <= limit, axis=1)
    rest, free, families = normals, np.eye(3), []
    for _ in range(3):
        apart = dots(rest, rest)
        if apart.max() > limit:
            family = normals[(sizes * apart * (apart > limit)).argmax()]
        else:  # where the planes give no direction, any will do
            family = free[free.diagonal().argmax()] / np.sqrt(free.diagonal().max())
        families.append(family)
        new = free @ family
        free = free - np.outer(new, new) / (new @ new)
        rest = normals @ free
    two_of_three = np.stack([np.roll(families, 1, axis=0), np.roll(families, 2, axis=0)], axis=1)
    return np.array([_pole(pair, normals, limit) for pair in two_of_three])


def _pole(pair: Array, normals: Array, limit: float) -> Array:
    """Return the direction across two normals, fitted to all that lie in their plane."""
    rough = np.cross(*pair)
    around = np.vstack([pair, normals[(normals @ rough) ** 2 <= limit * (rough @ rough)]])
    return np.asarray(np.linalg.eigh(around.T @ around)[1][:, 0])
