"""A shortcut for large problems with many inliers, in which a sample of the pairs settles it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clipper_ros.graph.search import densest_clique
from clipper_ros.registration.landmarks.hypothesis import gather
from clipper_ros.registration.landmarks.matches import Motion
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.search import find_hypotheses
from clipper_ros.registration.landmarks.verdict import Decision, judge

# A problem is sampled from four times this many pairs, and the sample needs so many inliers.
SAMPLE_PAIRS, ENOUGH_INLIERS = 2048, 256
# The luck of the draw could decide against a rival with this share of the inliers.
CLOSE_RIVAL = 0.5


def judge_by_sample(problem: Problem, guess: Motion | None) -> Decision | None:
    """Return the verdict on a sample, with the inliers among all pairs, if it clearly accepts."""
    if problem.graph.size < 4 * SAMPLE_PAIRS:
        return None
    nodes = np.sort(np.random.RandomState(0).permutation(problem.graph.size)[:SAMPLE_PAIRS])
    sample = replace(
        problem,
        pairs=problem.pairs[nodes],
        matches=problem.matches.take(nodes),
        graph=problem.graph.subgraph(nodes),
    )
    if len(densest_clique(sample.graph).nodes) < ENOUGH_INLIERS:
        return None
    hypotheses = find_hypotheses(sample, guess)
    best, reason, evidence = judge(sample, hypotheses, guess)
    if best is None or reason or len(best.nodes) < ENOUGH_INLIERS:
        return None
    rivals = [each for each in hypotheses if each is not best and not each.motion.mirrors]
    if any(len(each.nodes) >= CLOSE_RIVAL * len(best.nodes) for each in rivals):
        return None
    whole = gather(problem, replace(best, nodes=nodes[best.nodes]))
    return Decision(whole, "", evidence | {"inliers": float(len(whole.nodes))})
