"""Seeded pairs of clouds with their truth, by the kind of pair."""

import functools
import json
import math
import re
import zlib
from dataclasses import dataclass

import numpy as np

from benchmarks import hard_scenes
from benchmarks.data import data_path
from benchmarks.pairs import load, random_turn
from benchmarks.verdict.drives import DRIVES, T_WORLD
from clipper_ros.geometry.se3 import from_parts, invert, pose_gap
from clipper_ros.simulation import spoilers

FILES = ("pairs.json", "field_pairs.json")
SPOILERS = {
    "dust": (spoilers.with_dust, "both"),
    "lorry": (spoilers.with_lorry, "one"),
    "crowd": (spoilers.with_crowd, "one"),
    "ghosts": (spoilers.with_ghosts, "one"),
    "roof": (lambda points, rng: spoilers.with_solids(points, spoilers.ROOF_AND_MAST, rng), "both"),
}
# These take so much away that many pairs share too little.
CUTS = {"narrow": (spoilers.narrowed, "both"), "thin": (spoilers.thinned, "one")}


@dataclass(frozen=True)
class Pair:
    """`truth` is `T_target_source`, or None for clouds that share nothing."""

    source: np.ndarray
    target: np.ndarray
    truth: np.ndarray | None
    tolerance_m: float
    tolerance_deg: float = 5.0

    def error(self, T):
        """Return how far a pose is from the truth, in tolerances."""
        if self.truth is None or not np.isfinite(T).all():
            return math.inf
        shift, angle = pose_gap(T, self.truth)
        return max(shift / self.tolerance_m, math.degrees(angle) / self.tolerance_deg)


@dataclass(frozen=True)
class Trial:
    """How to draw one pair. The same trial with another `spoiler` has the same scans and turn.

    Attributes:
        data_set: a drive, a folder of the listed pairs, or "simulated".
        kind: of a drive "single", "merged" or "map"; the group of a listed pair; a scene's name.
        band: the least and most metres between a drive's two sensors; or the file that lists it.
        number: tells the trials of a kind apart; of a listed pair, its place in the file.
    """

    data_set: str
    kind: str
    band: tuple[float, float] | str
    seed: int
    number: int
    spoiler: str = ""

    def draw(self):
        name = f"{self.data_set} {self.kind} {self.band}"
        rng = np.random.default_rng([self.seed, self.number, zlib.crc32(name.encode())])
        turn = random_turn(rng)
        if self.data_set == "simulated":
            pair = Pair(*getattr(hard_scenes, self.kind)(rng), 0.5, 2.0)
        elif self.kind == "strangers":
            pair = _strangers(rng)
        elif isinstance(self.band, str):
            pair = _listed_pair(listed(self.band)[self.number])
        else:
            pair = _drive_pair(DRIVES[self.data_set], self.kind, self.band, rng)
        source, target = pair.source, pair.target
        if self.spoiler:
            spoil, sides = (SPOILERS | CUTS)[self.spoiler]
            source = spoil(source, rng)
            target = spoil(target, rng) if sides == "both" else target
        truth = None if pair.truth is None else pair.truth @ from_parts(turn.T, np.zeros(3))
        source = source @ turn.T.astype(source.dtype)
        return Pair(source, target, truth, pair.tolerance_m, pair.tolerance_deg)


@functools.cache
def listed(file):
    return json.loads(data_path(file).read_text())


def listed_trials(file, seed):
    for number, entry in enumerate(listed(file)):
        folders = entry["source"].split("/")
        kind = "weak" if entry.get("reference") == "weak" else entry["group"]
        yield Trial(folders[folders[0] == "scans"], kind, file, seed, number)


def _listed_pair(entry):
    T = entry["T_target_source"]
    tolerances = entry.get("tolerance_m") or 1.0, entry.get("tolerance_deg") or 5.0
    truth = None if T is None else np.array(T)
    return Pair(load(entry["source"]), load(entry["target"]), truth, *tolerances)


def _strangers(rng):
    """Return two clouds of different sets that are of about one size."""
    names = {entry["source"] for file in FILES for entry in listed(file)}
    folders = sorted({name.rpartition("/")[0] for name in names})
    while True:
        chosen = rng.choice(folders, 2, replace=False)
        clouds = [load(rng.choice(sorted(n for n in names if n.startswith(f)))) for f in chosen]
        sizes = [np.median(np.linalg.norm(cloud, axis=1)) for cloud in clouds]
        if len({family(f.removeprefix("scans/")) for f in chosen}) == 2 and max(sizes) < 2 * min(
            sizes
        ):
            return Pair(*clouds, None, 1.0)


def family(data_set):
    """Return the name that the sets of one place or sensor share. They are held out together."""
    return re.match(r"kitti|nclt|orchard|mine|eth|.*", data_set)[0]


def _drive_pair(drive, kind, band, rng):
    partners = []
    while len(partners) == 0:
        distances = drive.distances(first := int(rng.integers(len(drive.poses))))
        distances[first] = -1
        partners = np.flatnonzero((distances >= band[0]) & (distances < band[1]))
    second = int(rng.choice(partners))
    frame = drive.poses[second]
    if kind == "single":
        source, target = drive.scan(first), drive.scan(second)
    elif kind == "merged":  # no scan is in both
        own = np.setdiff1d(drive.around(first, drive.merged), [second])
        other = np.setdiff1d(drive.around(second, drive.merged), own)
        source, target = drive.merge(own, drive.poses[first]), drive.merge(other, frame)
    else:
        others = drive.around(second, int(rng.choice([10, 20, 40])), 2)
        frame = invert(T_WORLD)
        source, target = drive.scan(first), drive.merge(others[abs(others - first) > 1], frame)
    return Pair(source, target, invert(frame) @ drive.poses[first], drive.tolerance_m)
