"""The real pairs of `pairs.json`, each source first turned about its sensor."""

import functools
import json
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.data import data_path
from clipper_ros import read_cloud
from clipper_ros.geometry.se3 import from_parts, pose_gap


@functools.cache
def load(name):
    """Return a cloud of the data folder in float32, as a driver would send it."""
    return read_cloud(data_path(name)).astype(np.float32)


def random_turn(rng):
    """Return a rotation of any yaw, with up to 10° of roll and of pitch."""
    angles = rng.uniform(-1, 1, 3) * (180, 10, 10)
    return Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()


@dataclass(frozen=True)
class Pair:
    """One entry of `pairs.json`, and the turn that its source is given."""

    entry: dict
    turn: np.ndarray

    @property
    def group(self):
        return self.entry["group"]

    @property
    def data_set(self):
        folders = self.entry["source"].split("/")
        return folders[1] if folders[0] == "scans" else folders[0]

    @property
    def truth(self):
        """`T_target_source` of the turned source, or None for unrelated clouds."""
        T = self.entry["T_target_source"]
        return None if T is None else np.array(T) @ from_parts(self.turn.T, np.zeros(3))

    def clouds(self):
        turned = load(self.entry["source"]) @ self.turn.T.astype(np.float32)
        return turned, load(self.entry["target"])

    def is_right(self, T_target_source):
        if self.truth is None or not np.isfinite(T_target_source).all():
            return False
        shift, angle = pose_gap(T_target_source, self.truth)
        within_angle = math.degrees(angle) <= self.entry["tolerance_deg"]
        return shift <= self.entry["tolerance_m"] and within_angle


def real_pairs(seed=0, file="pairs.json"):
    rng = np.random.default_rng(seed)
    entries = json.loads(data_path(file).read_text())
    return [Pair(entry, random_turn(rng)) for entry in entries]
