"""Finds a source's mounting with no guess: it is located in the target's map at several moments."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import valid
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.graph.ascent import GOLDEN_RATIO
from clipper_ros.graph.solve import solve
from clipper_ros.maps.index import Index
from clipper_ros.maps.search import locate
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.driving.sweeps import Sweep
from clipper_ros.workflows.calibration.result import LARGEST_RIG

MOMENTS = 16
# Estimates agree within this many ranges and radians. Their sweeps are not deskewed.
AGREE_SHIFT, AGREE_ANGLE = 1 / 16, math.radians(5)
# A group must have so many estimates, and this many times as many as any other.
ENOUGH, LEAD = 3, 3
# Unless one of them was accepted by itself, it must have so many.
PLENTY = 5


def place(
    index: Index, path: Spline, sweeps: Sequence[Sweep], guess: Array | None
) -> tuple[Array | None, str]:
    """Return a rough `T_target_source` on which the moments agree, or why there is none."""
    estimates, accepted, causes = [], [], Counter[str]()
    reach = AGREE_SHIFT * float(np.median([each.range for each in sweeps]))
    # Steps of the golden ratio spread any number of moments evenly.
    shares = (0.5 + np.arange(MOMENTS) * GOLDEN_RATIO) % 1
    for sweep in dict.fromkeys(sweeps[int(share * len(sweeps))] for share in shares):
        T_map_target = path.at(np.array([sweep.middle]))[0][0]
        rough = None if guess is None else UncertainPose(T_map_target @ guess)
        found = locate(index, Scales(valid(sweep.points)), rough)
        causes[found.cause] += 1
        estimate = invert(T_map_target) @ found.T_target_source
        if not np.linalg.norm(estimate[:3, 3]) < LARGEST_RIG:
            continue
        estimates.append(estimate)
        accepted.append(found.accepted)
        if group := _leading_group(estimates, accepted, reach):
            gaps = [sum(pose_gap(estimates[a], estimates[b])[0] for b in group) for a in group]
            return estimates[group[int(np.argmin(gaps))]], ""
    if causes[""] > 1 or causes["ambiguous"] > causes.total() / 2:
        return None, Cause.AMBIGUOUS.because(
            "the places at which it fits the target's map give no one mounting; drive where the "
            "scene does not repeat, check that both sensors are on one clock, or give a guess"
        )
    return None, Cause.NO_MATCH.because(
        "it was not found in the target's map; drive past walls and parked cars that both sensors "
        "see in turn, and check that both are on one clock"
    )


def _leading_group(estimates: list[Array], accepted: list[bool], reach: float) -> list[int]:
    """Return the largest clique of estimates that agree, which CLIPPER finds, if it is clear."""
    gaps = np.array([[pose_gap(a, b) for a in estimates] for b in estimates])
    agree = np.asarray((gaps < (reach, AGREE_ANGLE)).all(axis=2), np.float64)
    group = solve(agree, rounding="exact").nodes
    others = np.flatnonzero(~agree[group].any(axis=0))
    rival = len(solve(agree[np.ix_(others, others)], rounding="exact").nodes) if len(others) else 0
    needed = ENOUGH if np.array(accepted)[group].any() else PLENTY
    return group.tolist() if len(group) >= max(needed, LEAD * rival) else []
