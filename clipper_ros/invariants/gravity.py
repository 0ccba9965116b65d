"""What a known vertical adds to any invariant: heights and inclinations, which both views share."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_rows
from clipper_ros.errors import InputError
from clipper_ros.graph.affinity import Affinity
from clipper_ros.invariants.base import Tolerance, kernel_weigher
from clipper_ros.invariants.geometry import Centred
from clipper_ros.invariants.oriented import ENDLESS_SLIDE
from clipper_ros.kernels.upright import cut_tilted

# The angle by which the two verticals may differ under the true pose.
MAX_TILT = math.radians(10)
# The `up` of two frames whose z axes both point up.
Z_IS_UP = ((0, 0, 1), (0, 0, 1))


def as_up(up: ArrayLike) -> Array:
    """Return the (2, 3) unit verticals of the source and the target."""
    remedy = "give (source_up, target_up), such as ((0, 0, 1), (0, 0, 1))"
    try:
        rows = as_rows(up, "up", 3)
    except InputError:
        raise InputError(f"up is not two finite vectors; {remedy}") from None
    if len(rows) != 2 or not rows.any(axis=1).all():
        raise InputError(f"up is not two vectors with a length; {remedy}")
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def equally_inclined(
    source: Centred, target: Centred, pairs: Array, tolerance: Tolerance, up: Array
) -> Array:
    """Return which pairs have axes at the same angle to the vertical, or have none."""
    own, other = (
        np.arcsin(np.clip(view.landmarks.axes @ vertical, -1, 1))[rows]
        for view, vertical, rows in zip((source, target), up, pairs.T, strict=True)
    )
    apart = np.where(tolerance.signed, own - other, np.abs(own) - np.abs(other))
    return np.asarray(np.abs(apart) <= MAX_TILT + tolerance.epsilon_angle)


def upright(
    graph: Affinity,
    views: tuple[Centred, Centred],
    pairs: Array,
    tolerance: Tolerance,
    up: Array,
    scaled: bool,
) -> Affinity:
    """Return `graph` without the edges between pairs that no turn about the vertical can join."""
    a, b = (view.landmarks.take(rows) for view, rows in zip(views, pairs.T, strict=True))
    radius = max(view.radius for view in views)
    # A few planes or lines may nearly meet in a point; their tolerances still imply a size.
    endless = ENDLESS_SLIDE * np.maximum(radius, tolerance.sigma / tolerance.sigma_angle)
    endless += np.linalg.norm(a.anchors, axis=1) + np.linalg.norm(b.anchors, axis=1)
    slack = np.zeros(len(pairs))
    for side, vertical in zip((a, b), up, strict=True):  # an anchor that slides changes its height
        along, across = (np.where(np.isinf(e), endless, e) ** 2 for e in (side.along, side.across))
        steep = (side.axes @ vertical) ** 2
        slack += along * steep + across * (1 - steep)
    slack = (tolerance.epsilon / tolerance.sigma) ** 2 * slack / 2 + tolerance.epsilon**2 / 2
    slack += (MAX_TILT * np.where(np.isinf(a.across), ENDLESS_SLIDE * radius, 0)) ** 2
    slack[~equally_inclined(*views, pairs, tolerance, up)] = -1
    with np.errstate(over="ignore"):
        rows = *a.anchors.T, *b.anchors.T, a.anchors @ up[0], b.anchors @ up[1], slack
        table = np.array(rows, np.float32)
    return graph.cut_by(kernel_weigher(cut_tilted, table, MAX_TILT, float(scaled)))
