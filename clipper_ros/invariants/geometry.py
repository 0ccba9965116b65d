"""Landmarks of every kind in one form: an anchor, an axis, and how far the anchor may slide."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, quantile, thin
from clipper_ros.errors import InputError

# Past this, float64 holds no metres any more, and float32 soon no squares.
MAX_COORDINATE = 1e15
# Landmarks past this many times the median distance count for less in finding a view's centre.
STRAY = 4.0
CENTRE_ROUNDS = 12
# A direction with less support than this many landmarks may owe it to the noise of their axes.
MIN_SUPPORT = 0.25
# A line's own point is where it was measured. It is kept up to this many radii from the centre.
LINE_REACH = 3.0


class Geometry(NamedTuple):
    """The landmarks of one view.

    Attributes:
        anchors: (n, 3) a point on each.
        axes: (n, 3) its unit normal or direction, or zeros if it has none.
        along, across: (n,) metres by which another view's anchor may lie off along the axis and
            across it, noise aside. 0 is firm; a line has infinity along, a plane across.
    """

    anchors: Array
    axes: Array
    along: Array
    across: Array

    @classmethod
    def of(
        cls,
        anchors: Array,
        axes: Array | None = None,
        along: float = 0.0,
        across: Array | float = 0.0,
    ) -> Geometry:
        """Return landmarks that are bare points, but for what is given."""
        zeros = np.zeros(len(anchors))
        return cls(
            anchors, np.zeros_like(anchors) if axes is None else axes, zeros + along, zeros + across
        )

    @classmethod
    def joined(cls, parts: Sequence[Geometry]) -> Geometry:
        """Return the landmarks of all `parts`, in order."""
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def take(self, rows: Array) -> Geometry:
        """Return the landmarks `rows`."""
        return Geometry(*(field.take(rows, axis=0) for field in self))


class Centred(NamedTuple):
    """`landmarks` about their `centre`, from which a typical one is `radius` away."""

    landmarks: Geometry
    centre: Array
    radius: float


def centred(landmarks: Geometry, *, roughly: bool = False) -> Centred:
    """Return the landmarks about the point that is nearest to them all.

    The anchor of a plane or a line may be anywhere on it, in map coordinates thousands of
    kilometres from the scene. It is slid to the centre, where the tilt of its axis does least harm.
    If `roughly`, landmarks that cannot slide so far are only put about a median.
    """
    if (largest := np.abs(landmarks.anchors).max()) > MAX_COORDINATE:
        raise InputError(f"a landmark lies {largest:.0e} from the origin; remove or mend that row")
    endless = np.isinf(landmarks.along), np.isinf(landmarks.across)
    if roughly and not np.any(endless):
        sample = thin(landmarks.anchors, 33)
        centre = np.sort(sample, axis=0)[len(sample) // 2]
        radius = quantile(np.linalg.norm(sample - centre, axis=1), 0.5)
        return Centred(landmarks._replace(anchors=landmarks.anchors - centre), centre, radius)
    firm = projectors(landmarks.axes, ~endless[0], ~endless[1])
    centre = _nearest_point(landmarks.anchors, firm)
    offsets = landmarks.anchors - centre
    feet = np.einsum("nij,nj->ni", firm, offsets)
    radius = float(np.median(np.linalg.norm(feet, axis=1)))
    reach = LINE_REACH * radius * endless[0]
    slid = np.clip(dots(offsets, landmarks.axes), -reach, reach)
    return Centred(
        landmarks._replace(anchors=feet + slid[:, None] * landmarks.axes), centre, radius
    )


def projectors(axes: Array, along: Array, across: Array) -> Array:
    """Return (n, 3, 3) matrices that scale a vector by `along` on each axis, `across` off it."""
    outer = axes[:, :, None] * axes[:, None, :]
    return along[:, None, None] * outer + across[:, None, None] * (np.eye(3) - outer)


def _nearest_point(anchors: Array, firm: Array) -> Array:
    """Return the point of least squared distance, with strays weighed down.

    In a direction that the landmarks leave free it stays at the median of the anchors.
    """
    start = centre = np.median(anchors, axis=0)
    pulls, weights = np.einsum("nij,nj->ni", firm, anchors - start), np.ones(len(anchors))
    for _ in range(CENTRE_ROUNDS):
        support, directions = np.linalg.eigh(np.tensordot(weights, firm, 1))
        shifts = weights @ pulls @ directions / np.maximum(support, 1e-9)
        distances = np.linalg.norm(pulls - firm @ (directions @ shifts), axis=1)
        typical = max(float(np.median(distances)), 1e-3)
        fixed = (support > MIN_SUPPORT) | (support * shifts**2 > (STRAY * typical) ** 2)
        centre = start + directions @ (shifts * fixed)
        previous, weights = weights, np.maximum(distances / (STRAY * typical), 1) ** -2
        if np.allclose(weights, previous, rtol=0.01, atol=0):
            break
    return centre
