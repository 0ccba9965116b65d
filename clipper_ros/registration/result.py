"""What `align` and `register` return."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from clipper_ros.arrays import Array


class Cause(str, Enum):
    """Why a pair is refused. Its value is the first word of `Registration.reason`."""

    TOO_FEW_POINTS = "too_few_points"
    PLANAR_SCAN = "planar_scan"
    NO_MATCH = "no_match"
    LOW_OVERLAP = "low_overlap"
    FREE_SPACE = "free_space"
    DEGENERATE = "degenerate"
    MIRRORED = "mirrored"
    AMBIGUOUS = "ambiguous"
    BAD_INPUT = "bad_input"
    DROPPED = "dropped"
    INTERNAL_ERROR = "internal_error"

    def because(self, detail: str) -> str:
        """Return the reason `"<cause>: <detail>"`."""
        return f"{self.value}: {detail}"


def cause_of(reason: str) -> str:
    """Return the `Cause` that `because` has put into a reason, or ""."""
    return reason.partition(":")[0]


class Judged:
    """A result that is accepted, or refused for a `reason`."""

    reason: str

    @property
    def cause(self) -> str:
        """The first word of `reason`, or "" if there is none. Decide on this, not on the words."""
        return cause_of(self.reason)


@dataclass(frozen=True, eq=False, kw_only=True)
class Registration(Judged):
    """A pose with the verdict on it. A refusal keeps its best hypothesis, or NaN if it has none.

    Attributes:
        accepted: whether the pose can be trusted.
        reason: empty if accepted, otherwise `"<cause>: <what was seen, and the remedy>"`.
        T_target_source: rigid 4×4; a source point p lies at `scale * R @ p + t` in the target.
        scale: 1 unless the invariant is free of scale.
        covariance: 6×6 in ROS order (x y z, then rotation about x y z), along the target's axes:
            the truth is `t + e[:3]` and `exp(e[3:]) @ R`.
        pairs: (k, 2) inliers, source row then target row, in the arrays that the caller passed.
        kinds: (k,) for each pair, the position of its invariant where `align` was given several.
        evidence: the figures behind the verdict, by name.
        timings: seconds spent in each stage, by name.
    """

    accepted: bool
    reason: str
    T_target_source: Array = field(default_factory=lambda: np.full((4, 4), np.nan))
    scale: float = 1.0
    covariance: Array = field(default_factory=lambda: np.full((6, 6), np.nan))
    pairs: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    kinds: Array = field(default_factory=lambda: np.empty(0, np.int64))
    evidence: dict[str, float] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.kinds) == 0:
            object.__setattr__(self, "kinds", np.zeros(len(self.pairs), np.int64))
