"""Pairwise consistency maximisation: keeps the matches that agree through the odometry.

Two matches and the stretches of odometry between their ends form a cycle, which must close within
the drift of those stretches (Mangelson et al., "Pairwise consistent measurement set maximization",
2018). That is a consistency graph, and CLIPPER finds its densest clique.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.graph.solve import solve
from clipper_ros.io.loop_closure import Closure
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.odometry.noise import SHIFT_ERROR, TURN_ERROR

# A long cycle is within its bound whatever the matches say. They vouch for each other only if it
# closes within the drift of this many ranges: by default about 2 m and 6° in a street.
WITNESS_RANGES = 2.0
# Submaps that are this many ranges apart share little of what they see.
APART = 1.0
# Agreement passes from match to neighbouring match for up to this many ranges.
CHAIN = 2.5
# The graph holds the newest matches only, so that the time for each stays the same.
WINDOW = 100
# Matches that left the graph unconfirmed are remembered up to this many.
MAX_RETIRED = 1000


class PCM:
    """Confirms a match once it is in the densest clique, together with a witness.

    A witness is an independent match that agrees closely. A match that some other contradicts
    needs two. Until they come, it is held. A confirmed match is retracted once it has left the
    clique, and a confirmed one with more witnesses contradicts it.
    """

    def __init__(self) -> None:
        self._matches: list[Factor] = []
        self._affinity = np.zeros((0, 0))
        self._close = self._witnesses = np.zeros((0, 0), bool)
        self._confirmed = np.zeros(0, bool)
        self._retired: deque[Closure] = deque(maxlen=MAX_RETIRED)
        self._retracted: list[Factor] = []

    def held(self) -> list[Closure]:
        """Return the matches that were never confirmed, oldest first."""
        waiting = (self._matches[k].as_closure() for k in np.flatnonzero(~self._confirmed))
        return [*self._retired, *waiting]

    def add(self, match: Factor) -> list[Factor]:
        """Take a match. Return those that are confirmed by it, oldest first; it may be one."""
        if any(_repeats(match, each) for each in self._matches):
            return []
        self._grow(match)
        chosen = np.zeros(len(self._matches), bool)
        chosen[solve(self._affinity, rounding="exact").nodes] = True
        needed = 1 + (self._affinity == 0).any(axis=1)
        fresh = chosen & (self._witnesses[:, chosen].sum(axis=1) >= needed) & ~self._confirmed
        self._confirmed |= fresh
        support = self._witnesses.sum(axis=1)
        against = ((self._affinity == 0) * (support * (chosen & self._confirmed))).max(axis=1)
        outvoted = self._confirmed & ~chosen & (against > support)
        self._confirmed &= ~outvoted
        self._retracted += [self._matches[k] for k in np.flatnonzero(outvoted)]
        return [self._matches[k] for k in np.flatnonzero(fresh)]

    def take_retracted(self) -> list[Factor]:
        """Return the matches that were retracted since this was last asked."""
        retracted, self._retracted = self._retracted, []
        return retracted

    def _grow(self, match: Factor) -> None:
        if len(self._matches) == WINDOW:
            oldest = self._matches.pop(0)
            if not self._confirmed[0]:
                self._retired.append(oldest.as_closure())
            self._affinity, self._witnesses = self._affinity[1:, 1:], self._witnesses[1:, 1:]
            self._confirmed, self._close = self._confirmed[1:], self._close[1:, 1:]
        self._matches.append(match)
        misfit, is_close = _cycles(self._matches, match)
        is_other = np.array([_is_independent(each, match) for each in self._matches])
        # Weights of at least a half only break ties: the rounding keeps the whole of a clique.
        self._affinity = _bordered(self._affinity, np.where(misfit <= 1, 1 - misfit / 2, 0))
        # A noisy odometry closes only short cycles tightly, so agreement passes along neighbours.
        distances = np.array([_ranges_between(each, match) for each in self._matches])
        is_next = is_close & (distances < APART)
        is_near = (distances < CHAIN) & (misfit <= 1)
        is_close |= np.append(self._close[is_next[:-1]].any(axis=0), False) & is_near
        self._close = _bordered(self._close, is_close)
        self._witnesses = _bordered(self._witnesses, is_other & is_close)
        self._confirmed = np.append(self._confirmed, False)


def fits_odometry(match: Factor) -> bool:
    """Return whether the drift between a match's ends can explain it. Between sessions, any can."""
    source, own, other = match.source, match.source.odometer, match.target.odometer
    if own.noise is not other.noise:
        return True
    shift, turn = pose_gap(match.correction, np.eye(4), source.position)
    (most_shift,), (most_turn,) = own.noise.bound([other], own, source.position)
    return bool(shift <= most_shift + SHIFT_ERROR * source.range and turn <= most_turn + TURN_ERROR)


def _is_independent(a: Factor, b: Factor) -> bool:
    """Return whether two matches would not be false for the same reason.

    Neighbouring submaps see the same things, so where the scene misleads one, it misleads both.
    """
    is_apart = _ranges_between(a, b) >= APART
    return a.source.id != b.source.id and (is_apart or (a.is_sure and b.is_sure))


def _ranges_between(a: Factor, b: Factor) -> float:
    return float(np.linalg.norm(a.source.position - b.source.position)) / a.source.range


def _repeats(new: Factor, old: Factor) -> bool:
    """Return whether a measurement is one that the graph has, which must not count twice."""
    if (new.source.id, new.target.id) != (old.source.id, old.target.id):
        return False
    shift, turn = pose_gap(new.T, old.T)
    return shift <= SHIFT_ERROR * new.source.range and turn <= TURN_ERROR


def _cycles(matches: Sequence[Factor], new: Factor) -> tuple[Array, Array]:
    """Return each cycle's error as a share of its bound, and whether it closes tightly.

    The error is how differently two matches correct the new one's source.
    """
    correction, here = new.correction, new.source.position
    shift, turn = np.array([pose_gap(each.correction, correction, here) for each in matches]).T
    own, other = new.source.odometer, new.target.odometer
    outward = own.noise.bound([each.source.odometer for each in matches], own, here)
    there = apply(correction, here)
    back = other.noise.bound([each.target.odometer for each in matches], other, there)
    levers = np.linalg.norm([each.source.position - here for each in matches], axis=1)
    most_shift = outward[0] + back[0] + SHIFT_ERROR * new.source.range + TURN_ERROR * levers
    misfit = np.maximum(shift / most_shift, turn / (outward[1] + back[1] + TURN_ERROR))
    # Where the odometry is too noisy for that, the chain of ICP between submaps may not be.
    steadied, there = _by_icp(new)
    by_icp = np.array([pose_gap(_by_icp(each)[0], steadied, there) for each in matches]).T
    shifts, turns = np.array([shift, by_icp[0]]), np.array([turn, by_icp[1]])
    slack = WITNESS_RANGES * own.noise.drift
    is_close = shifts + turns * levers <= (SHIFT_ERROR + slack) * new.source.range
    return misfit, (is_close & (turns <= TURN_ERROR + slack)).any(axis=0)


def _by_icp(match: Factor) -> tuple[Array, Array]:
    """Return a match's correction of the chain of ICP, and where its source is in that."""
    source, target = (
        end.odometer.noise.measured_pose(end.odometer) for end in (match.source, match.target)
    )
    return target @ match.T @ invert(source), source[:3, 3]


def _bordered(matrix: Array, last: Array) -> Array:
    grown = np.pad(matrix, (0, 1))
    grown[-1] = grown[:, -1] = last
    return grown
