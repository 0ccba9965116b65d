"""Which trials each run of the benchmark draws."""

import sys
from dataclasses import replace

from benchmarks import hard_scenes
from benchmarks.verdict.drives import kitti_folder
from benchmarks.verdict.trials import CUTS, FILES, SPOILERS, Trial, listed_trials

FAR = (60, 1000)
# Pairs in every hundred: by drive, kind and metres between the sensors.
MIX = {
    ("nclt", "single"): {(0, 5): 7, (5, 10): 9, (10, 15): 9, (15, 30): 11, (30, 60): 7, FAR: 3},
    ("nclt", "merged"): {(3, 15): 1, (15, 30): 2, (30, 60): 2},
    ("nclt", "map"): {(0, 15): 3, (15, 60): 3, FAR: 2},
    ("orchard", "single"): {(0, 3): 3, (3, 10): 6, (10, 30): 3},
    ("orchard", "merged"): {(3, 10): 4, (10, 20): 4, (20, 60): 2},
    ("orchard", "map"): {(0, 10): 2, (10, 60): 2},
    ("kitti00", "single"): {(10, 20): 3, (20, 30): 3, (30, 40): 3, (40, 60): 2, FAR: 1},
    ("kitti00", "merged"): {(10, 60): 1},
    ("kitti00", "map"): {(0, 60): 1, FAR: 1},
}
SPOILED = {"nclt": (0, 15), "kitti00": (3, 40)}


def drives(seed, count):
    """Random pairs of the real drives."""
    return [
        Trial(name, kind, band, seed, number)
        for (name, kind), bands in MIX.items()
        if _is_here(name)
        for band, share in bands.items()
        for number in range(share * count // 100)
    ]


def files(seed, count):
    """The listed pairs, each under `count` turns."""
    return [t for k in range(count) for file in FILES for t in listed_trials(file, 1000 * seed + k)]


def spoiled(seed, count):
    """The outdoor drives, clean and with each spoiler."""
    clean = [
        Trial(name, "single", band, seed, number)
        for name, band in SPOILED.items()
        if _is_here(name)
        for number in range(count)
    ]
    return [replace(trial, spoiler=spoiler) for spoiler in ("", *SPOILERS) for trial in clean]


def cut(seed, count):
    """The related listed pairs, cut down to a narrow view or to few points."""
    related = [trial for trial in files(seed, count) if trial.kind not in ("unrelated", "weak")]
    return [replace(trial, spoiler=name) for name in CUTS for trial in related]


def strangers(seed, count):
    """Clouds of two different sets."""
    return [Trial("strangers", "strangers", "", seed, number) for number in range(count)]


def simulated(seed, count):
    """Scenes made to fool it."""
    names = [scene.__name__ for scene in hard_scenes.SCENES]
    return [Trial("simulated", name, "", seed, k) for name in names for k in range(count)]


SUITES = {suite.__name__: suite for suite in (drives, files, spoiled, cut, strangers, simulated)}


def _is_here(name):
    if name == "kitti00" and not kitti_folder().is_dir():
        print("Left out: kitti00. Set CLIPPER_ROS_KITTI to its scans' folder.", file=sys.stderr)
        return False
    return True
