"""Accepts a pose, or says why not. Every threshold of `register`'s verdict stands here."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clipper_ros.registration.result import Cause
from clipper_ros.registration.scans.evidence import Constraint, Evidence

MIN_OVERLAP = 0.22
# With no sensor position on either side, overlap alone has to tell one street from the next.
MIN_BLIND_OVERLAP = 0.5
# Moving things and leaves put a few points in free space under the right pose, too.
MAX_CONFLICT = 0.06
# Points that overlap by chance, as in noise, lie on a like surface about one time in twenty.
MIN_AGREEMENT = 0.12
MIN_CONSTRAINT_POINTS, MIN_CONSTRAINT_SHARE = 5.0, 0.004
# A rival within this share of the best score is a tie.
MIN_MARGIN = 0.15
# A mirror image is the better match with this many times the support of the best pose.
MIRROR_SUPPORT = 2.0
MIN_MIRROR_PAIRS = 100
# A pose this many times better than the thresholds ends the search.
CLEAR = 1.5


def objection(evidence: Evidence, slack: float = 1.0) -> str:
    """Return what the views themselves say against a pose, or "". `slack` eases the thresholds."""
    blind = math.isnan(evidence.conflict)
    needed = MIN_BLIND_OVERLAP if blind else MIN_OVERLAP
    if evidence.overlap < needed / slack:
        frames = ", or pass one cloud in its sensor's frame" if blind else ""
        return Cause.LOW_OVERLAP.because(
            f"under the best pose {evidence.overlap:.0%} of the points off the ground overlap, and "
            f"{needed:.0%} must; if this is one place, use closer or merged scans{frames}"
        )
    if evidence.agreement < MIN_AGREEMENT / slack:
        return Cause.NO_MATCH.because(
            f"only {evidence.agreement:.0%} of the overlapping points lie on a like surface, as "
            "chance would have it; the clouds look like noise, so check the sensor and the fields"
        )
    if evidence.conflict > MAX_CONFLICT * slack:
        return Cause.FREE_SPACE.because(
            f"under the best pose {evidence.conflict:.0%} of the points stand where the other "
            f"scan's rays passed through, and {MAX_CONFLICT:.0%} may; this is another place, or "
            "much has moved"
        )
    return ""


def is_clear(evidence: Evidence) -> bool:
    """Return whether a pose is so good that a longer search is not worth its time."""
    return not objection(evidence, slack=1 / CLEAR)


def fits_as_well(rival: Evidence, best: Evidence) -> bool:
    """Return whether the views cannot tell `rival` from `best`.

    More overlap is no proof: in a hall that repeats, "no motion" overlaps most. So a rival that
    would be accepted by itself is a tie, unless free space speaks against it.
    """
    if rival.score >= (1 - MIN_MARGIN) * best.score:
        return True
    return not objection(rival) and rival.conflict <= 2 * best.conflict + MAX_CONFLICT / 10


def margin(best: Evidence, rivals: Sequence[Evidence]) -> float:
    """Return the share by which the best score exceeds the next, from 0 to 1."""
    if best.score <= 0:
        return 0.0
    return max(1 - max([0.0, *(rival.score for rival in rivals)]) / best.score, 0.0)


def judge(
    best: Evidence,
    constraint: Constraint,
    rivals: Sequence[Evidence],
    support: int,
    mirrored_support: int,
) -> str:
    """Return the reason to refuse the best pose, or "" to accept it."""
    if mirrored_support > max(MIRROR_SUPPORT * support, MIN_MIRROR_PAIRS):
        return Cause.MIRRORED.because(
            f"a mirror image matches {mirrored_support} keypoints, and the best pose {support}; "
            "one cloud's frame is left-handed, so negate one of its axes"
        )
    if reason := objection(best):
        return reason
    if constraint.points < MIN_CONSTRAINT_POINTS or constraint.share < MIN_CONSTRAINT_SHARE:
        return Cause.DEGENERATE.because(
            f"the shared surfaces leave {_name_motion(constraint)} of the target's frame free, as "
            "in an even corridor; include corners, poles or walls that face that way"
        )
    if any(fits_as_well(rival, best) for rival in rivals):
        return Cause.AMBIGUOUS.because(
            "a second pose fits as well, because the scene repeats or is symmetric; give a rough "
            "guess, or include something that occurs only once"
        )
    return ""


def _name_motion(constraint: Constraint) -> str:
    shift, turn = constraint.motion.reshape(2, 3)
    name, axis = (
        ("a shift along", shift) if shift @ shift >= turn @ turn else ("a turn about", turn)
    )
    x, y, z = (axis / np.linalg.norm(axis) * np.sign(axis[np.abs(axis).argmax()])).round(2) + 0.0
    return f"{name} ({x:.2f}, {y:.2f}, {z:.2f})"
