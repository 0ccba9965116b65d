"""Looks for the loops that each new submap closes: propose, register, confirm."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from clipper_ros.registration.register import register
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.loop_closure.consistency import Consensus
from clipper_ros.workflows.loop_closure.places import Candidate, Places
from clipper_ros.workflows.loop_closure.submaps import Submap

# In ranges. Submaps further apart share too little for a precise pose.
MAX_SEPARATION = 1.25


class Search:
    """Spends at most four registrations on a submap, and mostly one, however long the drive.

    Attributes:
        registrations, contradicted: how many pairs were tried, and how many of those that
            `register` accepted the odometry cannot explain.
    """

    def __init__(self, drift: float, max_submaps: int) -> None:
        self.places = Places(drift, max_submaps)
        self.consensus = Consensus(drift)
        self.registrations = self.contradicted = 0
        self._previous: Submap | None = None
        self._latest_closure: Match | None = None
        self._lone_match: Match | None = None

    def file(self, submap: Submap) -> None:
        """Keep a submap for later ones to find."""
        self.places.add(submap)
        self._previous = submap

    def examine(self, submap: Submap) -> list[Match]:
        """Search from a submap, then file it. Return the matches that this has confirmed."""
        confirmed: list[Match] = []
        lone = None
        for candidate in self._candidates(submap):
            if not (match := self._verify(submap, candidate)):
                continue
            confirmed += self.consensus.add(match)
            if match not in confirmed and (witness := self._seek_witness(match)):
                confirmed += self.consensus.add(witness)
            if match in confirmed:
                self._latest_closure, lone = match, None
                break
            lone = match
        self._lone_match = lone
        self.file(submap)
        return confirmed

    def _candidates(self, submap: Submap) -> Iterator[Candidate]:
        # Appearance goes first because it owes nothing to earlier matches, which may be false.
        if alike := self.places.by_appearance(submap):
            yield alike
        nearest = self.places.by_odometry(submap, [None, self._latest_closure])
        if self._lone_match:
            nearest = self._beside(self._lone_match, submap) or nearest
        if nearest and not (alike and alike.target is nearest.target and nearest.guess is None):
            yield nearest

    def _seek_witness(self, match: Match) -> Match | None:
        """Try the submap before, too: the drive may end here, or only cross its old path."""
        if self._previous and (candidate := self._beside(match, self._previous)):
            return self._verify(self._previous, candidate)
        return None

    def _beside(self, match: Match, submap: Submap) -> Candidate | None:
        """Return what a neighbouring submap must also match if `match` is true.

        It comes with no guess: a tie that the match has settled would be no evidence for it.
        """
        nearest = self.places.by_odometry(submap, [match], reach=MAX_SEPARATION)
        return Candidate(nearest.target) if nearest else None

    def _verify(self, source: Submap, candidate: Candidate) -> Match | None:
        target = candidate.target
        result = register(source.points(), target.points(), guess=candidate.guess)
        self.registrations += 1
        T, covariance = result.T_target_source, result.covariance + source.blur + target.blur
        is_near = np.linalg.norm(T[:3, 3]) <= MAX_SEPARATION * source.range
        if not (result.accepted and is_near and np.isfinite(covariance).all()):
            return None
        match = Match(source.anchor, target.anchor, T, covariance)
        if not self.consensus.fits_odometry(match):
            self.contradicted += 1
            return None
        return match
