"""How sure a pose is. The coefficients are in `verdict.json`.

The confidence is the product of the answers to three questions, each a logistic model:

1. Is the match far better than other places give?
2. Does it fix all six directions?
3. Could another pose explain the views as well?

`python -m benchmarks.verdict fit` fits them again.
"""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from clipper_ros.registration.scans.evidence import Evidence

Terms: TypeAlias = Mapping[str, float]
Model: TypeAlias = Mapping[str, Terms]

MODEL_FILE = Path(__file__).with_name("verdict.json")
# The confidence from which a pose is accepted.
ACCEPTED = 0.97
# From this one, a pose is too sure to be a mistake that the neighbouring scans would share.
SURE = 0.999
# A left-handed frame is rare and a symmetric scene is not, so a mirror image starts this far back.
MIRROR_HANDICAP = 8.0
# An ordinary pose ties with a far-fetched one if it has this share of its hits, and a better score
# than the best pose between two unrelated places typically has.
LIKE_HITS, UNRELATED = 2 / 3, -14.0


@functools.cache
def fitted() -> Model:
    """Return the coefficients, by question and term."""
    return json.loads(MODEL_FILE.read_text(encoding="utf-8"))


def match_terms(e: Evidence) -> Terms:
    """Return what speaks for and against a pose by itself."""
    size = _root(e.hit_blocks) / 5  # a share says more where more blocks show it
    return {
        "constant": 1.0,
        # How much matches, and how widely.
        "overlap": math.log(e.overlap + 0.02),
        "spread": math.log((e.hit_blocks + 1) / (e.hits + 5)),
        "whole_blocks": _ratio(e.whole_blocks, e.hit_blocks),
        # How well.
        "exact": size * _ratio(e.exact, e.close - e.exact),
        "alike": size * _ratio(e.alike, e.close - e.alike),
        "tight": _root(e.tight),
        "ground": _ratio(e.ground_on, e.ground_near - e.ground_on),
        # How much of it would not match anywhere else.
        "rare": math.log1p(e.rare),
        "many_rare": _root(e.rare),
        "uneven": size * _ratio(e.uneven, e.hits),
        "constraint": math.log1p(e.constraint),
        # What the rays say against it.
        "conflicts": _root(e.conflicts),
        "scattered": math.log1p(e.scattered),
        "ground_conflicts": math.log1p(e.ground_conflicts),
        "behind": _ratio(e.behind_blocks, e.hit_blocks),
        "much_behind": size * _ratio(e.behind_blocks, e.hit_blocks),
        # Silent rays say more where they are known, and near sensors match by their rings alone.
        "sensors": e.sensors,
        "nearness": 1 / (1 + e.baseline / 10),
    }


def constraint_terms(e: Evidence) -> Terms:
    """Return what tells a pose that the scene holds from one that could slide."""
    return {
        "constant": 1.0,
        "share": math.sqrt(min(e.constraint_share, 0.2)),
        "agreement": e.alike / (e.close + 5),  # where little is flat, the share tells less
        "still": 1 / (1 + (e.baseline / 3) ** 2),  # rings that coincide pass for structure
        "conflicts_gained": _gain(e.slid_conflicts, e.conflicts),
    }


def rival_terms(best: Evidence, rival: Evidence, rival_score: float) -> Terms:
    """Return what tells a rival that is beaten from one that the views cannot rule out."""
    return {
        "constant": 1.0,
        "score": min(rival_score, 0.0),
        "alike": _ratio(rival.alike, best.alike),
        "conflict_blocks": math.log1p(rival.conflict_blocks),
        "conflicts_gained": _gain(rival.conflicts, best.conflicts),
    }


def score(evidence: Evidence, model: Model | None = None) -> float:
    """Return the log odds that a pose is right, beside others that are even bets."""
    return _sum((model or fitted())["match"], match_terms(evidence))


@dataclass(frozen=True)
class Verdict:
    """For each of the three questions, how likely it is that the best pose passes."""

    matches: float
    is_fixed: float
    is_unique: float
    is_proper: float

    @property
    def confidence(self) -> float:
        """The probability that the pose is right."""
        return self.matches * self.is_fixed * self.is_unique * self.is_proper


def judge(
    best: Evidence,
    rivals: Sequence[Evidence],
    ruled_out: Sequence[Evidence] = (),
    mirror: Evidence | None = None,
    model: Model | None = None,
) -> Verdict:
    """Judge the `best` pose. Poses that a guess has `ruled_out` still show what chance gives."""
    model = model or fitted()
    own, scores = score(best, model), [score(rival, model) for rival in rivals]
    matches, lead = by_scores(own, scores, [score(each, model) for each in ruled_out], model)
    ties = (
        _sum(model["rival"], rival_terms(best, *each)) for each in zip(rivals, scores, strict=True)
    )
    scored = zip(rivals, scores, strict=True)
    fitting = (e for e, each in scored if each > (UNRELATED if e.is_plausible else 0))
    ordinary = [e.hits for e in fitting if not e.is_far_fetched]
    if best.is_far_fetched and max(ordinary, default=0.0) > LIKE_HITS * best.hits:
        lead = min(lead, 0.5)
    mirrored = score(mirror, model) - MIRROR_HANDICAP if mirror else -math.inf
    return Verdict(
        matches=matches,
        is_fixed=_logistic(_sum(model["constraint"], constraint_terms(best))),
        is_unique=lead * math.prod(map(_logistic, ties)),
        is_proper=_logistic(max(own, 0.0) - mirrored),
    )


def by_scores(
    own: float, rivals: Sequence[float], ruled_out: Sequence[float], model: Model
) -> tuple[float, float]:
    """Return how likely a score is to be no chance match, and to beat those of all its rivals."""
    chance = model["chance"]["second"] * min(max([*rivals, *ruled_out], default=0.0), 0.0)
    return _logistic(own - chance), math.prod(_logistic(own - each) for each in rivals)


def _ratio(count: float, other: float) -> float:
    """Return the log of the ratio of two counts, drawn towards 1 where they are few."""
    return math.log((count + 3) / (max(other, 0) + 3))


def _root(count: float) -> float:
    """Return a count on a scale where chance moves it by about as much at any size."""
    return math.sqrt(count + 0.4)


def _gain(count: float, before: float) -> float:
    """Return how much a count has grown, up to where there is no doubt of it."""
    return min(max(_root(count) - _root(before), -3), 6)


def _sum(coefficients: Terms, terms: Terms) -> float:
    return sum(coefficients[name] * value for name, value in terms.items())


def _logistic(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
