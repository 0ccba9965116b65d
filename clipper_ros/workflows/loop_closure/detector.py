"""Finds the closures of each new submap: propose, verify, confirm.

Who proposes differs: the same drive's earlier places, or another map. The rest is one.
"""

from __future__ import annotations

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.geometry.uncertain_pose import EXPECTED, SIGMAS, UncertainPose, isotropic
from clipper_ros.io.loop_closure import Closure
from clipper_ros.kernels.threads import in_parallel
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.noise import SHIFT_ERROR, TURN_ERROR
from clipper_ros.registration.match import Alignment, centred, match, uncentred
from clipper_ros.registration.register import examine
from clipper_ros.registration.result import Cause
from clipper_ros.registration.scans import refinement
from clipper_ros.registration.scans.birds_eye import BirdsEyeRoute
from clipper_ros.registration.scans.evidence import LOW_OVERLAP
from clipper_ros.registration.scans.hypothesis_set import HypothesisSet
from clipper_ros.registration.scans.screening import screen_clouds, screen_views
from clipper_ros.registration.scans.verdict import SURE
from clipper_ros.workflows.loop_closure.pcm import PCM, fits_odometry

# In ranges. Submaps further apart share too little for a precise pose.
MAX_SEPARATION = 1.25
# The submaps that one search uses more than once stay described.
KEPT_SUBMAPS = 8
# Of so many poses from the bird's-eye views, one must have this score for a hunch to be registered.
SCREENED_POSES, PROMISING = 2, -6.0
# A prediction is refuted by this many times the blocks in free space that the match has, and more
# than a passing vehicle fills.
REFUTING_FACTOR, REFUTING_BLOCKS = 2.0, 5.0
# Scan matching may overlook a slip, but not a turn of more radians than these.
OVERLOOKED_TURN = 0.5


@dataclass(frozen=True, eq=False)
class Proposal:
    """A `target` that a `source` may show again, and the `prediction` of the pose between them.

    Attributes:
        hunch: if nothing but its appearance speaks for it, the rotations at which it looks alike.
        is_binding: whether a pose that the prediction does not expect is wrong in any case.
        is_sure: false if what led here was less than sure.
    """

    source: Submap
    target: Submap
    prediction: UncertainPose
    hunch: Sequence[Array] = ()
    is_binding: bool = False
    is_sure: bool = True


# Yields the proposals for a submap, the best first. It may ask the detector what that has found.
Proposer: TypeAlias = Callable[[Submap, "Detector"], Iterator[Proposal]]


class Detector:
    """Follows one session, submap by submap.

    Attributes:
        latest: the latest closure.
        lone: this submap's match while nothing confirms it, and until there is one the last one's.
        counts: of the `registrations`, the `matches`, and those that were `contradicted`.
        refusals: how many registrations were refused for each cause.
    """

    def __init__(self, propose: Proposer) -> None:
        self.latest: Factor | None = None
        self.lone: Factor | None = None
        self.counts = dict.fromkeys(("registrations", "matches", "contradicted"), 0)
        self.refusals: Counter[str] = Counter()
        self._propose = propose
        # The drift between two targets is known only within their session.
        self._pcm: defaultdict[int, PCM] = defaultdict(PCM)
        self._scales = functools.lru_cache(KEPT_SUBMAPS)(lambda each: Scales(clean(each.points())))

    def examine(self, submap: Submap) -> tuple[list[Factor], list[Factor]]:
        """Take the next submap. Return the matches that this confirms, and those it retracts."""
        confirmed: list[Factor] = []
        for proposal in self._propose(submap, self):
            if not (found := self._verify(proposal)):
                continue
            confirmed += self._pcm[found.target.session].add(found)
            self.lone = found if found.source is submap else self.lone
            if self.lone in confirmed and self.lone.source is submap:
                self.latest, self.lone = self.lone, None
                break
        self.lone = self.lone if self.lone and self.lone.source is submap else None
        retracted = [each for pcm in self._pcm.values() for each in pcm.take_retracted()]
        self.latest = None if self.latest in retracted else self.latest
        return confirmed, retracted

    def unconfirmed(self) -> list[Closure]:
        """Return the matches that nothing has vouched for."""
        return [each for pcm in self._pcm.values() for each in pcm.held()]

    def seam(self, before: Submap, submap: Submap) -> tuple[Factor | None, bool]:
        """Return the pose of a submap in the one before by ICP, and whether all of it is fixed."""
        if not (views := self._views(submap, before)):
            return None, False
        found = match(views[0], views[1], invert(before.pose) @ submap.pose)
        if found.evidence.overlap < LOW_OVERLAP or not np.isfinite(found.pose.covariance).all():
            return None, False
        return Factor(
            found.T, found.measured.covariance, source=submap, target=before
        ), found.is_fixed

    def _verify(self, proposal: Proposal) -> Factor | None:
        """Return a proposal's match, if it is accepted and the prediction yields to it."""
        self.counts["registrations"] += 1
        source, target, near = proposal.source, proposal.target, proposal.source.range
        own_error = isotropic(SHIFT_ERROR * near, TURN_ERROR) / SIGMAS**2
        prediction = proposal.prediction.widened(own_error)
        doubt = prediction.doubt(near)
        is_far = np.linalg.norm(prediction.T[:3, 3]) - doubt > MAX_SEPARATION * near
        if len(proposal.hunch) and is_far and not self._look_alike(proposal):
            self.refusals[Cause.NO_MATCH.value] += 1
            return None
        sides = in_parallel(self._scales, [source, target])
        result, hypotheses = examine(sides, UncertainPose.within(prediction.T, doubt))
        if not (hypotheses and result.accepted):
            self.refusals[result.cause] += 1
            return None
        T, blur = result.T_target_source, source.read().blur + target.read().blur
        is_sure = proposal.is_sure and result.evidence["confidence"] >= SURE
        found = Factor(T, result.covariance + blur, source=source, target=target, is_sure=is_sure)
        is_near = np.linalg.norm(T[:3, 3]) <= MAX_SEPARATION * near
        if not (is_near and np.isfinite(found.covariance).all()):
            return None
        most_turn = EXPECTED * math.sqrt(prediction.covariance[3:, 3:].trace()) + OVERLOOKED_TURN
        may_yield = not proposal.is_binding and pose_gap(T, prediction.T)[1] <= most_turn
        yields = prediction.expects(T) or (may_yield and _is_refuted(hypotheses, prediction.T, T))
        is_match = yields and fits_odometry(found)
        self.counts["matches" if is_match else "contradicted"] += 1
        return found if is_match else None

    def _look_alike(self, proposal: Proposal) -> bool:
        """Return whether the bird's-eye views promise a match, at a tenth of a registration's cost.

        Most of a drive's proposals only look alike, and the odometry puts them out of reach.
        """
        if not (views := self._views(proposal.source, proposal.target)):
            return False
        own, other = views
        poses = islice(BirdsEyeRoute(own, other, proposal.hunch).hypotheses(), SCREENED_POSES)
        guesses = (uncentred(each.T, own, other) for each in poses)
        return any(
            match(own, other, T, refinement.ROUGH, refine=False).score > PROMISING for T in guesses
        )

    def _views(self, source: Submap, target: Submap) -> list[View]:
        """Return two submaps at the size that suits them; none if one can fix no pose."""
        sides = in_parallel(self._scales, [source, target])
        if screen_clouds(*(side.cloud for side in sides)):
            return []
        size = sides[0].size_with(sides[1])
        views = in_parallel(lambda side: side.view(size), sides)
        return [] if screen_views(*views) else views


def _is_refuted(hypotheses: HypothesisSet, prediction: Array, T: Array) -> bool:
    """Return whether free space speaks against the prediction, and not against the match `T`.

    That the match overlaps more is not enough: seen from the floor above, so does the one below.
    """
    views = hypotheses.views
    predicted = match(*views, prediction, refine=False)
    if hypotheses.same(centred(predicted.T, *views), centred(T, *views)):
        return True
    own = Alignment(*views, T, is_refined=False).evidence.conflict_blocks
    return predicted.evidence.conflict_blocks > REFUTING_FACTOR * own + REFUTING_BLOCKS
