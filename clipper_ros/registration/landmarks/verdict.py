"""Whether the best pose can be trusted, and if not, why.

Its log odds against each doubt are a weighted sum of that doubt's terms, and its confidence is its
share of all those odds. `python -m benchmarks.landmark_verdict fit` gives the weights in `MODEL`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.registration.landmarks.chance import Chance
from clipper_ros.registration.landmarks.doubts import Doubts, by_accident, doubts_about, kind_of
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.scoring import Consensus
from clipper_ros.registration.landmarks.uncertainty import free_direction, in_words
from clipper_ros.registration.result import Cause

ACCEPTED = 0.99
ENOUGH = math.log(ACCEPTED / (1 - ACCEPTED))
# With less support than this, a refusal names chance, whichever doubt is the largest.
MIN_SUPPORT = 2.0
# The columns of `MODEL`.
KINDS = "points", "patches", "planes"
MODEL = {
    "chance": {
        "one": (-3.44, -5.24, -3.22),
        "support": (0.36, 0.3, 0.16),
        "directions": (0.54, 1.13, 1.0),
        "breadth": (0.0, 0.0, 1.21),
        "bulk": (0.0, 0.0, 2.16),
        "twins": (0.0, 1.69, 0.0),
        "left_over": (0.0, 0.0, -2.16),
        "concentric": (0.0, -1.31, -0.49),
        "at_rest": (0.0, -4.57, -0.94),
        "complete": (1.5, 1.5, 1.5),
        "guessed": (0.0, -3.14, -4.26),
        "guess_turn": (0.5, 0.98, 1.54),
        "guess_shift": (0.8, 0.41, 0.19),
    },
    "rivals": {
        "lead": (2.0, 2.26, 4.68),
        "slight": (0.0, 1.82, -7.59),
        "guess": (1.0, 1.31, 2.31),
        "near": (2.0, 2.45, 3.57),
        "mirror": (6.0, 6.0, 6.0),
    },
    "slides": {
        "lone": (-1.5, -1.5, -1.5),
        "several": (5.85, -0.57, 0.22),
        "lone_lead": (1.0, 1.0, 1.0),
        "lead": (1.0, 0.59, 0.66),
        "drift": (0.0, 0.24, 0.0),
        "breadth": (0.0, 0.86, 1.01),
        "complete": (1.0, 1.0, 1.0),
        "guess": (1.5, 1.5, 1.5),
    },
}


class Decision(NamedTuple):
    """The `best` proper hypothesis, the `reason` to refuse it (or ""), and what that rests on."""

    best: Consensus | None
    reason: str
    evidence: dict[str, float]
    doubts: Doubts | None = None


def judge(problem: Problem, chance: Chance, hypotheses: Sequence[Consensus]) -> Decision:
    """Judge the best of `hypotheses`, which come best first."""
    best, rival = [*(each for each in hypotheses if not each.mirrors), None, None][:2]
    mirror = next((each for each in hypotheses if each.mirrors), None)
    named = {"support": best, "rival_support": rival, "mirror_support": mirror}
    evidence = {name: each.support for name, each in named.items() if each}
    evidence["hypotheses"] = float(len(hypotheses))
    mirrored = ""
    if (
        mirror
        and mirror is hypotheses[0]
        and not _is_accident(by_accident(problem, chance, mirror), kind_of(problem, mirror))
    ):
        detail = "only a mirror image fits; look for a flipped axis or a left-handed frame"
        mirrored = Cause.MIRRORED.because(detail)
    if best is None:
        return Decision(
            None, mirrored or Cause.NO_MATCH.because("no pose fits any pairs"), evidence
        )

    others = [each for each in hypotheses if each is not best]
    doubts, free = doubts_about(problem, chance, best, others), free_direction(problem, best.fit)
    odds = np.concatenate(
        [[0], *(_odds(getattr(doubts, sort), sort, doubts.kind) for sort in MODEL)]
    )
    confidence = 0.0 if free else float(np.exp(-np.logaddexp.reduce(-odds)))
    evidence |= {"inliers": float(len(best.nodes)), "confidence": confidence}
    if confidence >= ACCEPTED:
        return Decision(best, "", evidence, doubts)
    is_mirrored = mirrored and _odds(doubts.rivals, "rivals", doubts.kind)[0] < 0
    reason = mirrored if is_mirrored else _why(best, others, doubts, free)
    return Decision(best, reason, evidence, None if free else doubts)


def _odds(terms: Mapping[str, Array], sort: str, kind: str) -> Array:
    """Return the log odds of the pose against each doubt of one sort."""
    weighted = [MODEL[sort][name][KINDS.index(kind)] * values for name, values in terms.items()]
    return np.asarray(sum(weighted)) if terms else np.empty(0)


def _is_accident(terms: Mapping[str, Array], kind: str) -> bool:
    support = terms["support"] + terms["complete"] + terms["guess_shift"]
    return bool(support[0] < MIN_SUPPORT or _odds(terms, "chance", kind)[0] < ENOUGH)


def _why(best: Consensus, others: Sequence[Consensus], doubts: Doubts, free: str) -> str:
    rivals, slides = (_odds(getattr(doubts, s), s, doubts.kind) for s in ("rivals", "slides"))
    is_accident = _is_accident(doubts.chance, doubts.kind)
    # Where most landmarks match, a free direction is the cause of the low support, too.
    if free and (doubts.chance["complete"][0] > math.log(2) or not is_accident):
        return Cause.DEGENERATE.because(
            f"the matched landmarks leave {free} free; add landmarks that lie across it"
        )
    if is_accident or len(rivals) + len(slides) == 0:
        return Cause.NO_MATCH.because(
            f"the best pose has {len(best.nodes)} inliers, no more than chance would give; if the "
            "views do overlap, give a rough guess, or tolerances that suit their noise and units"
        )
    if slides.min(initial=np.inf) < rivals.min(initial=np.inf):
        return Cause.AMBIGUOUS.because(
            f"too few planes fix the shift along {in_words(doubts.directions[slides.argmin()])}; "
            "give a rough guess, more planes across it, or those known to be shared as a kind of "
            "their own"
        )
    rival = others[int(rivals.argmin())]
    shift = np.linalg.norm(rival.motion.move(best.motion.undo(best.pivot)) - best.pivot)
    angle = math.degrees(best.motion.angles(rival.motion)[0, 0])
    pose = f"a second pose, {shift:.2f} m and {angle:.0f} degrees away,"
    return Cause.AMBIGUOUS.because(
        f"{'a mirror image' if rival.mirrors else pose} fits as well; give a rough guess, or "
        "landmarks that break the symmetry"
    )
