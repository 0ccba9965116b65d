"""Pairs of views as patches of real scans, or as their bare planes."""

import functools
import json
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.data import data_path
from benchmarks.landmark_scenes import moved
from benchmarks.pairs import load, random_turn
from clipper_ros import extract_patches
from clipper_ros.geometry.se3 import from_parts, invert, pose_gap
from clipper_ros.invariants import Patches, Planes
from clipper_ros.io.tables import read_poses

# Whose patches: those of patches.npz, or of `extract_patches`.
EXTRACTORS = ("Open3D", "ours")
# Bare planes are those of so many of the largest patches.
MAX_PLANES = 70
# How far each guess is off, in metres and degrees.
GUESSES = {"exact guess": (0, 0), "guess": (1, 5), "poor guess": (4, 15)}
HINTS = ("", "up", *GUESSES)
Z = np.array([0.0, 0, 1])
UP_ERROR = math.radians(2)


@dataclass(frozen=True)
class Views:
    """Two clouds by name, of one or two data sets. `truth` is None if they are unrelated."""

    source: str
    target: str
    truth: np.ndarray | None
    tolerance_m: float = 2.0
    tolerance_deg: float = 5.0


@dataclass(frozen=True)
class Trial:
    """The arguments of `align`, and how to tell a right pose."""

    views: Views
    arguments: tuple
    options: dict
    truth: np.ndarray | None

    def is_right(self, T):
        if self.truth is None or not np.isfinite(T).all():
            return False
        shift, angle = pose_gap(T, self.truth)
        return shift <= self.views.tolerance_m and math.degrees(angle) <= self.views.tolerance_deg


def data_set_of(name):
    """Return the place of a cloud. All of KITTI is one, and so is NCLT."""
    folder = name.removeprefix("scans/").split("/")[0]
    return next((each for each in ("kitti", "nclt") if folder.startswith(each)), folder)


@functools.cache
def stored():
    with np.load(data_path("patches.npz")) as file:
        return dict(file)


@functools.cache
def patches(name, extractor):
    return stored()[name] if extractor == "Open3D" else extract_patches(load(name))


@functools.cache
def listed(group):
    """Return the pairs of a group of pairs.json."""
    return [
        Views(
            *(each[key] for key in ("source", "target")),
            each["T_target_source"] and np.array(each["T_target_source"]),
            *(each.get(key) for key in ("tolerance_m", "tolerance_deg")),
        )
        for each in json.loads(data_path("pairs.json").read_text())
        if each["group"] == group
    ]


@functools.cache
def _drive():
    poses = read_poses(data_path("kitti00_drive/odometry.tum")).poses
    return {name: poses[int(name.split("/")[1])] for name in stored() if "_drive/" in name}


def along_the_drive(rng):
    """Return two scans of the KITTI drive, mostly near enough to share something."""
    names, poses = list(_drive()), np.array(list(_drive().values()))
    own = rng.integers(len(names))
    apart = np.linalg.norm(poses[:, :3, 3] - poses[own, :3, 3], axis=1)
    other = rng.choice(np.flatnonzero((apart > 0) & (apart < rng.choice([20, 40, 60, 1000]))))
    return Views(names[own], names[other], invert(poses[other]) @ poses[own])


def strangers(rng):
    """Return two clouds of different places."""
    names = [name for name in stored() if "_drive/" not in name and len(stored()[name]) > 8]
    while data_set_of((pair := rng.choice(names, 2))[0]) == data_set_of(pair[1]):
        pass
    return Views(*map(str, pair), None)


def draw(views, extractor, kind, hint, rng):
    """Return a trial whose source is turned at random. Unrelated views get a likely guess."""
    turn = from_parts(random_turn(rng), np.zeros(3))
    source, target = (patches(name, extractor) for name in (views.source, views.target))
    truth = None if views.truth is None else views.truth @ invert(turn)
    source, options = moved("patches", source, turn), {}
    if hint == "up":
        own = turn[:3, :3] @ Z
        other = Z if truth is None else truth[:3, :3] @ own
        options["up"] = [_off(rng, 0, UP_ERROR)[:3, :3] @ each for each in (own, other)]
    elif hint:
        shift, degrees = GUESSES[hint]
        yaw = Rotation.from_rotvec(Z * rng.uniform(0, 2 * np.pi)).as_matrix()
        likely = from_parts(yaw, rng.normal(0, (3, 3, 0.2))) @ invert(turn)
        options["guess"] = (likely if truth is None else truth) @ _off(
            rng, shift, math.radians(degrees)
        )
    if kind == "planes":
        return Trial(views, (_planes(source), _planes(target), Planes()), options, truth)
    return Trial(views, (source, target, Patches()), options, truth)


def is_solvable(views, extractor, kind):
    """Return whether six landmarks are shared under the true pose, and their normals span space."""
    own = moved("patches", patches(views.source, extractor), views.truth)
    other = patches(views.target, extractor)
    cos, steps = own[:, :3] @ other[:, :3].T, other[:, 3:6] - own[:, None, 3:6]
    shared = np.abs((steps * other[:, :3]).sum(axis=2)) < 0.3
    shared &= np.abs(cos) > math.cos(math.radians(2 if kind == "planes" else 5))
    if kind == "patches":
        shared &= np.linalg.norm(steps, axis=2) < (own[:, 6:] ** 0.5 + other[:, 6] ** 0.5) / 2
    normals = own[shared.any(axis=1), :3]
    return len(normals) >= 6 and np.linalg.eigvalsh(normals.T @ normals)[0] > 0.3


def _off(rng, shift, angle):
    along, about = (each / np.linalg.norm(each) for each in rng.normal(size=(2, 3)))
    return from_parts(Rotation.from_rotvec(angle * about).as_matrix(), shift * along)


def _planes(rows):
    rows = rows[np.argsort(-rows[:, 6], kind="stable")[:MAX_PLANES]]
    return np.c_[rows[:, :3], -(rows[:, :3] * rows[:, 3:6]).sum(axis=1)]
