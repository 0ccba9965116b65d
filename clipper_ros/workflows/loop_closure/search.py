"""Looks for the loops that each new submap closes: propose, register, confirm."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from clipper_ros.maps.submaps import Submap
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.loop_closure.gauge import Gauge
from clipper_ros.workflows.loop_closure.pcm import PCM
from clipper_ros.workflows.loop_closure.places import Places
from clipper_ros.workflows.loop_closure.verification import MAX_SEPARATION, Verifier


class Search:
    """Spends at most four registrations on a submap, and mostly one, however long the drive."""

    def __init__(self, drift: float, max_submaps: int) -> None:
        self.places = Places(drift, max_submaps)
        self.consensus = PCM(drift)
        self.verifier = Verifier()
        self._gauge = Gauge(drift)
        self._previous: Submap | None = None
        self._latest_closure: Match | None = None
        self._lone_match: Match | None = None

    def skip(self, submap: Submap) -> None:
        """Keep a submap for later ones to find, and spend no time on it."""
        self._measure(submap, None)
        self._file(submap)

    def examine(self, submap: Submap) -> tuple[list[Match], list[Match]]:
        """Search from a submap, then keep it. Return the matches confirmed, and those retracted."""
        step = self.verifier.step(submap, self._previous) if self._previous else None
        self._measure(submap, step)
        confirmed: list[Match] = []
        lone = None
        for target, is_hunch in self._candidates(submap):
            if not (match := self._verify(submap, target, is_hunch)):
                continue
            confirmed += self.consensus.add(match)
            if match not in confirmed and (witness := self._seek_witness(match)):
                confirmed += self.consensus.add(witness)
            if match in confirmed:
                self._latest_closure, lone = match, None
                break
            lone = match
        self._lone_match = lone
        self._file(submap)
        retracted = self.consensus.take_retracted()
        if self._latest_closure in retracted:
            self._latest_closure = None
        return confirmed, retracted

    def _measure(self, submap: Submap, step: Match | None) -> None:
        self._gauge.add(submap.anchor, self._previous.anchor if self._previous else None, step)

    def _file(self, submap: Submap) -> None:
        self.places.add(submap)
        self._previous = submap

    def _candidates(self, submap: Submap) -> Iterator[tuple[Submap, bool]]:
        """Yield places, and whether their appearance is all that speaks for them."""
        alike = self.places.by_appearance(submap)
        nearest = self.places.by_odometry(submap, [None, self._latest_closure])
        if self._lone_match:
            nearest = self._beside(self._lone_match, submap) or nearest
        # Appearance goes first because it owes nothing to earlier matches, which may be false.
        if alike:
            yield alike, alike is not nearest
        if nearest and nearest is not alike:
            yield nearest, False

    def _seek_witness(self, match: Match) -> Match | None:
        """Try the submap before, too: the drive may end here, or only cross its old path."""
        if self._previous and (target := self._beside(match, self._previous)):
            return self._verify(self._previous, target)
        return None

    def _beside(self, match: Match, submap: Submap) -> Submap | None:
        """Return what a neighbouring submap must also match if `match` is true."""
        return self.places.by_odometry(submap, [match], reach=MAX_SEPARATION)

    def _verify(self, source: Submap, target: Submap, is_hunch: bool = False) -> Match | None:
        """Only a confirmed closure sharpens the prediction, so no match vouches for itself."""
        routes = None, self._latest_closure
        predictions = (self._gauge.predict(source.anchor, target.anchor, via) for via in routes)
        surest = min(predictions, key=lambda each: each.doubt(source.range))
        match = self.verifier.verify(source, target, surest, is_hunch=is_hunch)
        if match is None:
            return None
        if not self.consensus.fits_odometry(match):
            self.verifier.contradicted += 1
            return None
        pose_by_icp = self._gauge.pose_by_icp
        return replace(match, by_icp=(pose_by_icp(source.anchor), pose_by_icp(target.anchor)))
