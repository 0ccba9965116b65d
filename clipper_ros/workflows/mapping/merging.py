"""Joins maps with unrelated origins into one."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.editing import Copier
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.submaps import Submap
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.mapping.joining import Join, OtherMap


@dataclass(frozen=True)
class MergeOutcome:
    """What became of one input: the numbers of its `sessions` in the result, or why it has none."""

    sessions: list[int]
    reason: str


@dataclass(frozen=True, eq=False)
class _Part:
    """Sessions of the input with that `number`, which its own closures join."""

    number: int
    atlas: Atlas
    sessions: list[int]
    is_main: bool


@dataclass(frozen=True, eq=False)
class _Bridge:
    source: _Part
    target: _Part
    closures: list[Factor]
    matches: int
    refusals: Counter[str]
    dispute: str


def merge(
    inputs: Sequence[Atlas],
    result: Atlas,
    watch: Callable[[list[Submap], str], Iterable[Submap]] = lambda submaps, _: submaps,
) -> list[MergeOutcome]:
    """Fill an empty `result` with all that joins the first input, in that one's frame.

    `watch` is handed the submaps of each search with a label, and may show their progress.
    """
    parts = [
        _Part(number, atlas, sessions, k == 0)
        for number, atlas in enumerate(inputs)
        for k, sessions in enumerate(atlas.parts())
    ]
    bridges: list[_Bridge] = []
    for k, part in enumerate(parts[:-1]):
        target = OtherMap(part.atlas, part.sessions)
        bridges += [_bridge(later, part, target, watch) for later in parts[k + 1 :]]
    joined = [parts[0]]
    for part in joined:
        ends = [(each.source, each.target) for each in bridges if each.closures]
        joined += [new for new in parts if new not in joined and {part, new} in map(set, ends)]
    sessions = _copy(sorted(joined, key=parts.index), bridges, result)
    return [
        MergeOutcome(sessions[part.number], "")
        if part in joined
        else MergeOutcome([], _why(part, bridges))
        for part in parts
        if part.is_main
    ]


def _bridge(
    source: _Part,
    part: _Part,
    target: OtherMap,
    watch: Callable[[list[Submap], str], Iterable[Submap]],
) -> _Bridge:
    joins = {session: Join(target) for session in source.sessions}
    target.refusals = Counter()
    label = f"map {source.number} in map {part.number}"
    for submap in watch(source.atlas.submaps(source.sessions), label):
        joins[submap.session].examine(submap)
    dispute = max(each.dispute for each in joins.values())
    closures = [] if dispute else [one for each in joins.values() for one in each.closures]
    matches = sum(each.detector.counts["matches"] for each in joins.values())
    return _Bridge(source, part, closures, matches, target.refusals, dispute)


def _copy(parts: list[_Part], bridges: list[_Bridge], result: Atlas) -> dict[int, list[int]]:
    """Number all anew in the result. Return each input's sessions there, the oldest first."""
    copier = Copier(result)
    sessions: dict[int, list[tuple[int, int]]] = {}
    for part in parts:
        for old in part.sessions:
            sessions.setdefault(part.number, []).append((old, new := next(result.session_ids)))
            copier.session(part.atlas, old, new)
    within = (part.atlas.factors(part.sessions) for part in parts)
    copier.finish(itertools.chain(*within, *(bridge.closures for bridge in bridges)))
    return {number: [new for _, new in sorted(pairs)] for number, pairs in sessions.items()}


def _why(part: _Part, bridges: list[_Bridge]) -> str:
    own = [each for each in bridges if part in (each.source, each.target)]
    if any(each.closures for each in own):
        return "it joins only maps that were left out too; merge those apart"
    for each in own:
        if each.dispute:
            return (
                f"places match, but what then overlaps contradicts that: in map "
                f"{each.source.number}, {each.dispute}; if it is one building, map it anew"
            )
    if any(each.matches for each in own):
        return (
            "it matches the others in places, but no second match confirms any; record more of "
            "the way that they share"
        )
    refusals = sum((each.refusals for each in own), Counter[str]())
    if refusals[Cause.AMBIGUOUS.value] > refusals.total() / 2:
        return "every place that it may share looks like several; record a distinct one in both"
    return "it shares no place with the others; record a drive that passes through both"
