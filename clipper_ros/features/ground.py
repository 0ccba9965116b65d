"""Finds a cloud's dominant plane, here called the ground, without assuming that z is up.

Rings on the ground move with the sensor and vote for "no motion", so it carries no keypoints and
counts for no overlap.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clipper_ros.arrays import Array, dots

TRIAL_PLANES, VOTERS = 96, 1024
# How far from the plane the ground may lie: in voxels, plus a share of the distance for slopes.
THICKNESS, SLOPE = 0.7, 0.01
# A flat point facing up is ground within this many times that distance: kerbs, ramps, hills.
FLAT_ALLOWANCE = 3
COS_PARALLEL = np.cos(np.radians(15))
# A floor or a ceiling that faces it holds this share of the other points within so many voxels.
OPPOSITE_SHARE, OPPOSITE_THICKNESS = 0.25, 0.25


@dataclass(frozen=True, eq=False)
class Ground:
    """The plane's normal `up`, towards the rest of the cloud, and each point's place above it."""

    up: Array
    heights: Array
    members: Array


def find_ground(points: Array, normals: Array, flat: Array, voxel_size: float) -> Ground:
    """Return the plane, through a flat point, on which most lies and under which least does."""
    trials = np.flatnonzero(flat)
    if len(trials) < 3:
        nowhere = np.zeros(len(points), np.float32)
        return Ground(np.array([0, 0, 1], np.float32), nowhere, nowhere > 0)
    trials = trials[:: len(trials) // TRIAL_PLANES + 1]
    voters = points[:: len(points) // VOTERS + 1]
    offsets = (normals[trials] * points[trials]).sum(axis=1, keepdims=True)
    heights = normals[trials] @ voters.T - offsets
    margin = FLAT_ALLOWANCE * _allowed(voters, voxel_size)
    beneath = np.minimum((heights > margin).sum(axis=1), (heights < -margin).sum(axis=1))
    votes = (np.abs(heights) < THICKNESS * voxel_size).sum(axis=1) - beneath
    # A long wall can hold more than the ground, but a scene is far wider than it is high.
    best = trials[(votes / (np.abs(heights).mean(axis=1) + voxel_size)).argmax()]
    up, anchor = normals[best], points[best]
    for _ in range(3):
        near = voters[np.abs((voters - anchor) @ up) < THICKNESS * voxel_size]
        if len(near) >= 3:
            anchor = near.mean(axis=0)
            up = np.linalg.eigh((near - anchor).T @ (near - anchor))[1][:, 0]
    heights = points @ up - anchor @ up
    allowed = _allowed(points, voxel_size)
    level = flat & (np.abs(normals @ up) > COS_PARALLEL)
    members = np.abs(heights) < np.where(level, FLAT_ALLOWANCE * allowed, allowed)
    sign = np.float32(1 if np.sign(heights[~members]).sum() >= 0 else -1)
    return Ground(sign * up, sign * heights, members)


def with_opposite(ground: Ground, voxel_size: float) -> Ground:
    """Return a ground whose members include the plane that faces it indoors, with its rings."""
    heights = np.sort(ground.heights[~ground.members])
    width = OPPOSITE_THICKNESS * voxel_size
    counts = np.searchsorted(heights, heights + width) - np.arange(len(heights))
    if len(heights) == 0 or counts.max() < OPPOSITE_SHARE * len(heights):
        return ground
    is_on = np.abs(ground.heights - heights[counts.argmax()] - width / 2) < width
    return replace(ground, members=ground.members | is_on)


def _allowed(points: Array, voxel_size: float) -> Array:
    return THICKNESS * voxel_size + SLOPE * np.sqrt(dots(points, points))
