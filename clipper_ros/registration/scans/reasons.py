"""Puts a refusal into words. Nothing here decides whether a pose is accepted."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import median

from clipper_ros.registration.result import Cause
from clipper_ros.registration.scans.evidence import LOW_OVERLAP, MUCH_CONFLICT, Evidence
from clipper_ros.registration.scans.hypothesis_set import Candidate, HypothesisSet
from clipper_ros.registration.scans.verdict import ACCEPTED, Verdict

# Up to this share, the pattern of the rings can pass for all the constraint there is.
WEAK_SHARE = 0.015


def reason(verdict: Verdict, best: Candidate, hypotheses: HypothesisSet) -> str:
    """Return why the `best` of the `hypotheses` is refused, or "" if it is accepted."""
    if verdict.confidence >= ACCEPTED:
        return ""
    fits = verdict.matches >= ACCEPTED or best.evidence.is_plausible
    mirror = hypotheses.mirror if verdict.is_proper < ACCEPTED else None
    loose = _loose_pose(verdict, best if fits else None, hypotheses.candidates)
    if loose and not (mirror and mirror.constraint_share >= WEAK_SHARE):
        return Cause.DEGENERATE.because(
            f"the shared surfaces leave {loose.constraint.name()} of the target's frame free, as "
            "in an even corridor; include corners, poles or walls that face that way"
        )
    if mirror:
        return Cause.MIRRORED.because(
            "a mirror image fits better than any pose; if one cloud's frame is left-handed, negate "
            "one of its axes"
        )
    if fits and verdict.is_unique < max(0.9, verdict.matches):
        return Cause.AMBIGUOUS.because(
            "a second pose fits nearly as well, because the scene repeats or is symmetric; "
            "give a rough guess, or include something that occurs only once"
        )
    sure = f"the best pose has a confidence of {verdict.confidence:.1%}, and needs {ACCEPTED:.0%}"
    return _poor_match(best.evidence, sure)


def _loose_pose(
    verdict: Verdict, best: Candidate | None, candidates: Sequence[Candidate]
) -> Candidate | None:
    """Return a pose that fits but could slide, if that is the trouble with the scene."""
    if best and verdict.is_fixed < max(0.5, min(verdict.matches, verdict.is_unique)):
        return best
    plausible = [each for each in candidates if each.evidence.is_plausible]
    if len(plausible) > 1 and median(each.constraint.share for each in plausible) < WEAK_SHARE:
        is_held = best and (verdict.is_fixed >= ACCEPTED or best.constraint.share >= 2 * WEAK_SHARE)
        ordinary = [each for each in plausible if not each.evidence.is_far_fetched]
        return None if is_held else max(ordinary or plausible, key=lambda each: each.evidence.alike)
    return None


def _poor_match(best: Evidence, sure: str) -> str:
    if best.overlap < LOW_OVERLAP:
        frames = ", each in its sensor's frame" if best.sensors < 2 else ""
        return Cause.LOW_OVERLAP.because(
            f"{sure}: only {best.overlap:.0%} of the points off the ground overlap; if this is one "
            f"place, use closer or merged scans{frames}"
        )
    if best.conflict > MUCH_CONFLICT:
        return Cause.FREE_SPACE.because(
            f"{sure}: {best.conflict:.1%} of the points stand where the other scan's rays passed "
            "through; this is another place, or much has moved"
        )
    return Cause.NO_MATCH.because(
        f"{sure}: other places match as well; if it is one place, use closer or merged scans"
    )
