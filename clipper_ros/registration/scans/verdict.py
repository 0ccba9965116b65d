"""Accepts a pose, or says why not. Every threshold of `register`'s verdict stands here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clipper_ros.registration.result import Cause
from clipper_ros.registration.scans.constraint import Constraint
from clipper_ros.registration.scans.evidence import Evidence

# By the number of known sensor positions: without rays, overlap alone must tell streets apart.
MIN_OVERLAP = (0.5, 0.35, 0.2)
# Moving things and leaves put a few points in free space under the right pose, too. The more
# overlap past a tenth speaks for a pose, the more conflict it may have: 1% at 20%, 5% at 60%.
FREE_OVERLAP, CONFLICT_PER_OVERLAP = 0.1, 0.1
# Bare walls overlap under many poses and shed no leaves. Between these agreements, the allowance
# falls by these factors.
BARE_AGREEMENT, BARE_ALLOWANCE = (0.6, 0.9), (1.0, 0.4)
# A map holds everything that moved while it was made. Against one, overlap past a half allows
# this much more.
MAP_OVERLAP, MAP_CONFLICT_PER_OVERLAP = 0.5, 0.2
# Points that overlap by chance, as in noise, lie on a like surface about one time in twenty.
MIN_AGREEMENT = 0.12
# A motion is free if fewer points resist it than this many, or than this share.
MIN_CONSTRAINT, MIN_CONSTRAINT_SHARE = 2.5, 0.002
# A rival within this share of the best score is a tie.
MIN_MARGIN = 0.15
# So is one with this share of its overlap, and no more than this multiple of its conflict.
TIE_OVERLAP, TIE_CONFLICT = 0.6, 1.5
# A rival that only lays one wall on another is no tie for a pose with varied surfaces.
ONE_WALL, VARIED = 0.2, 0.75
# Below this constraint, a bare scene may have a twin with far less overlap.
TWIN_CONSTRAINT = 0.01
# A slid pose is not refined, and keeps less overlap.
SLID_OVERLAP = 0.4
CONFLICT_NOISE = 0.004
# Where no rays are known, this share of its overlap is enough.
BLIND_TIE_OVERLAP = 0.8
# A mirror image is the better match with this many times the best score.
MIRROR_SCORE = 1.15
# A pose this many times better than the thresholds ends the search.
CLEAR = 1.5


def objection(evidence: Evidence, slack: float = 1.0) -> str:
    """Return what the views themselves say against a pose, or "". `slack` eases the thresholds."""
    needed = MIN_OVERLAP[evidence.sensors]
    if evidence.overlap < needed / slack:
        frames = ", each in its sensor's frame" if evidence.sensors < 2 else ""
        return Cause.LOW_OVERLAP.because(
            f"under the best pose {evidence.overlap:.0%} of the points off the ground overlap, and "
            f"{needed:.0%} must; if this is one place, use closer or merged scans{frames}"
        )
    if evidence.agreement < MIN_AGREEMENT / slack:
        return Cause.NO_MATCH.because(
            f"only {evidence.agreement:.0%} of the overlapping points lie on a like surface, as "
            "chance would have it; the clouds look like noise, so check the sensor and the fields"
        )
    allowed = _allowed_conflict(evidence)
    if evidence.conflict > allowed * slack:
        return Cause.FREE_SPACE.because(
            f"under the best pose {evidence.conflict:.1%} of the points stand where the other "
            f"scan's rays passed through, and {allowed:.1%} may; this is another place, or "
            "much has moved"
        )
    return ""


def _allowed_conflict(evidence: Evidence) -> float:
    allowed = CONFLICT_PER_OVERLAP * (evidence.overlap - FREE_OVERLAP)
    allowed *= float(np.interp(evidence.agreement, BARE_AGREEMENT, BARE_ALLOWANCE))
    if evidence.sensors == 1:
        allowed += MAP_CONFLICT_PER_OVERLAP * max(evidence.overlap - MAP_OVERLAP, 0)
    return allowed


def is_clear(evidence: Evidence) -> bool:
    """Return whether a pose is so good that a longer search is not worth its time."""
    return not objection(evidence, slack=1 / CLEAR)


def fits_as_well(rival: Evidence, best: Evidence) -> bool:
    """Return whether the views cannot tell `rival` from `best`."""
    if rival.score >= (1 - MIN_MARGIN) * best.score:
        return True
    if best.variety >= VARIED and rival.variety < ONE_WALL:
        return False
    return _stands_beside(rival, best, TIE_OVERLAP)


def _stands_beside(rival: Evidence, best: Evidence, overlap_share: float) -> bool:
    """Return whether `rival` keeps enough overlap, and free space has nothing more against it.

    More overlap is no proof: in a hall that repeats, "no motion" overlaps most.
    """
    if best.sensors == 0:
        return rival.overlap >= BLIND_TIE_OVERLAP * best.overlap
    if rival.conflict > TIE_CONFLICT * best.conflict + CONFLICT_NOISE:
        return False
    shared = rival.overlap * rival.agreement >= overlap_share * best.overlap * best.agreement
    return shared or not objection(rival)


def _is_twin(rival: Evidence, best: Evidence, constraint: Constraint) -> bool:
    """Return whether `rival` is the other way up of a bare box whose floor is hardly seen.

    A few beams see a band of the walls. Whichever way up lays the two bands on each other has
    several times the overlap, and is no likelier for that.
    """
    bare = best.agreement >= BARE_AGREEMENT[1] and constraint.share < TWIN_CONSTRAINT
    unopposed = rival.conflict <= best.conflict + CONFLICT_NOISE
    return bare and unopposed and rival.variety >= VARIED and rival.overlap >= FREE_OVERLAP


def margin(best: Evidence, rivals: Sequence[Evidence]) -> float:
    """Return the share by which the best score exceeds the next, from 0 to 1."""
    if best.score <= 0:
        return 0.0
    return max(1 - max([0.0, *(rival.score for rival in rivals)]) / best.score, 0.0)


def judge(
    best: Evidence, constraint: Constraint, rivals: Sequence[Evidence], mirror: Evidence | None
) -> str:
    """Return the reason to refuse the best pose, or "" to accept it."""
    if mirror and not objection(mirror) and mirror.score > MIRROR_SCORE * best.score:
        return Cause.MIRRORED.because(
            f"a mirror image fits better than any pose, with {mirror.overlap:.0%} of overlap; if "
            "one cloud's frame is left-handed, negate one of its axes"
        )
    if reason := objection(best):
        return reason
    unresisted = constraint.share < MIN_CONSTRAINT_SHARE or constraint.points < MIN_CONSTRAINT
    if unresisted or any(_stands_beside(slid, best, SLID_OVERLAP) for slid in constraint.slid):
        return Cause.DEGENERATE.because(
            f"the shared surfaces leave {_name_motion(constraint)} of the target's frame free, as "
            "in an even corridor; include corners, poles or walls that face that way"
        )
    if any(fits_as_well(r, best) or _is_twin(r, best, constraint) for r in rivals):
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
