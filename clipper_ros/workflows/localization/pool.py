"""One contest among poses that were examined in different parts of a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from clipper_ros.registration.scans.contest import Candidate, Contest
from clipper_ros.workflows.localization.crops import into, out_of


class Pool(Contest):
    """The distinct poses of several contests of one scan, in the frame of the first one's crop."""

    def __init__(self, contests: Sequence[Contest]) -> None:
        super().__init__(*contests[0].views)
        self.examined = sum(contest.examined for contest in contests)
        self.mirror = contests[0].mirror
        self._origins: dict[Candidate, tuple[Contest, Candidate]] = {}
        self._rank([self._moved(each, pose) for each in contests for pose in each.candidates])

    def origin(self, candidate: Candidate) -> tuple[Contest, Candidate]:
        """Return the contest that a pose is from, and the pose as it is there."""
        return self._origins[candidate]

    def finished(self, candidate: Candidate) -> Candidate:
        """Return a candidate refined in full, in its own crop."""
        contest, own = self.origin(candidate)
        return self._moved(contest, contest.finished(own))

    def _moved(self, contest: Contest, own: Candidate) -> Candidate:
        moved = replace(own, T=into(self.views[1], out_of(contest.views[1], own.T)))
        self._origins[moved] = contest, own
        return moved
