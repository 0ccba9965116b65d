"""Registers submaps against each other, with the odometry's prediction as a rival."""

from __future__ import annotations

import functools
from collections import Counter
from itertools import islice

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import rotation_from_vector
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.submaps import Submap
from clipper_ros.registration.match import centred, match
from clipper_ros.registration.register import examine
from clipper_ros.registration.result import Cause
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.birds_eye import BirdsEyeRoute
from clipper_ros.registration.scans.evidence import LOW_OVERLAP
from clipper_ros.registration.scans.hypothesis_set import HypothesisSet
from clipper_ros.registration.scans.scoring import count_evidence
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.workflows.loop_closure.appearance import likely_turns
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.loop_closure.gauge import Prediction

# In ranges. Submaps further apart share too little for a precise pose.
MAX_SEPARATION = 1.25
# From this confidence, a match is too sure to be a mistake that its neighbours would share.
SURE = 0.999
# The submaps that one search uses more than once stay described.
KEPT_SUBMAPS = 8
# Most of a drive's candidates only look alike, and the odometry puts them out of reach. Their floor
# plans are correlated at so many headings, and of so many poses one must have this score.
SCREENED_TURNS, SCREENED_POSES, PROMISING = 4, 2, -6.0
# A prediction is refuted by this many times the blocks in free space that the match has, and more
# than a passing vehicle fills.
REFUTING_FACTOR, REFUTING_BLOCKS = 2.0, 5.0


class Verifier:
    """Counts its `registrations`, their `refusals`, and the matches that were `contradicted`."""

    def __init__(self) -> None:
        self.registrations = self.contradicted = 0
        self.refusals: Counter[str] = Counter()
        self._scales = functools.lru_cache(KEPT_SUBMAPS)(lambda each: Scales(clean(each.points())))

    def step(self, submap: Submap, before: Submap) -> Match | None:
        """Return the pose of a submap in the one before by ICP, unless the scene leaves it free."""
        if not (views := self._views(submap, before)):
            return None
        odometry = np.linalg.solve(before.anchor.pose, submap.anchor.pose)
        found = match(views[0], views[1], odometry)
        is_sound = found.is_fixed and found.evidence.overlap >= LOW_OVERLAP
        if not (is_sound and np.isfinite(found.pose.covariance).all()):
            return None
        return Match(submap.anchor, before.anchor, found.T, found.pose.covariance)

    def verify(
        self, source: Submap, target: Submap, prediction: Prediction, *, is_hunch: bool = False
    ) -> Match | None:
        """Return the match of two submaps, if it is accepted and the `prediction` yields to it.

        A pair `is_hunch` if nothing but its appearance speaks for it.
        """
        self.registrations += 1
        guess = UncertainPose.within(prediction.T_target_source, prediction.doubt(source.range))
        is_far = np.linalg.norm(guess.T[:3, 3]) - guess.doubt(0) > MAX_SEPARATION * source.range
        if is_hunch and is_far and not self._look_alike(source, target):
            self.refusals[Cause.NO_MATCH.value] += 1
            return None
        result, contest = examine(in_parallel(self._scales, [source, target]), guess)
        if not result.accepted:
            self.refusals[result.cause] += 1
        T, covariance = result.T_target_source, result.covariance + source.blur + target.blur
        is_near = np.linalg.norm(T[:3, 3]) <= MAX_SEPARATION * source.range
        if not (contest and result.accepted and is_near and np.isfinite(covariance).all()):
            return None
        if not (prediction.expects(T) or _is_refuted(contest, prediction, T)):
            self.contradicted += 1
            return None
        return Match(
            source.anchor, target.anchor, T, covariance, result.evidence["confidence"] >= SURE
        )

    def _look_alike(self, source: Submap, target: Submap) -> bool:
        """Return whether two floor plans promise a match, at a tenth of a registration's cost."""
        if not (views := self._views(source, target)):
            return False
        own, other = (each.anchor.pose[:3, :3] for each in (source, target))
        turns = likely_turns(source.signature, target.signature, SCREENED_TURNS)
        rotations = [other.T @ rotation_from_vector(np.array([0, 0, a])) @ own for a in turns]
        best = islice(BirdsEyeRoute(views[0], views[1], rotations).hypotheses(), SCREENED_POSES)
        contest = HypothesisSet(*views)
        contest.enter_all([each.T for each in best], refinement.ROUGH)
        return any(each.score > PROMISING for each in contest.candidates)

    def _views(self, source: Submap, target: Submap) -> list[View]:
        """Return two submaps at the size that suits them; none if one can fix no pose."""
        sides = in_parallel(self._scales, [source, target])
        if screen_clouds(*(side.cloud for side in sides)):
            return []
        size = sides[0].size_with(sides[1])
        views = in_parallel(lambda side: side.view(size), sides)
        return [] if screen_views(*views) else views


def _is_refuted(contest: HypothesisSet, prediction: Prediction, T: Array) -> bool:
    """Return whether free space speaks against the prediction, and not against the match `T`.

    That the match overlaps more is not enough: seen from the floor above, so does the one below.
    """
    rival = HypothesisSet(*contest.views)
    rival.enter(centred(prediction.T_target_source, *contest.views))
    predicted, matched = rival.candidates[0], centred(T, *contest.views)
    if contest.same(predicted.T, matched):
        return True
    own = count_evidence(*contest.views, matched, slide=False)[0]
    bar = REFUTING_FACTOR * own.conflict_blocks + REFUTING_BLOCKS
    return predicted.evidence.conflict_blocks > bar
