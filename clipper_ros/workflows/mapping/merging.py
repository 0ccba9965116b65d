"""Joins maps with unrelated origins into one."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.records import Link, Place
from clipper_ros.workflows.mapping.joining import Joiner, Target
from clipper_ros.workflows.mapping.mapper import Linker


@dataclass(frozen=True)
class Outcome:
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
    links: list[Link]
    outcomes: Counter[str]


def merge(
    inputs: Sequence[Atlas],
    result: Atlas,
    watch: Callable[[list[Place], str], Iterable[Place]] = lambda places, _: places,
) -> list[Outcome]:
    """Fill an empty `result` with all that joins the first input, in that one's frame.

    `watch` is handed the places of each search with a label, and may show their progress.
    """
    parts = [
        _Part(number, atlas, sessions, k == 0)
        for number, atlas in enumerate(inputs)
        for k, sessions in enumerate(atlas.parts())
    ]
    bridges: list[_Bridge] = []
    for k, part in enumerate(parts[:-1]):
        places = part.atlas.places(part.sessions)
        target = Target(part.atlas.store, places, part.atlas.poses(places))
        bridges += [_bridge(later, part, target, watch) for later in parts[k + 1 :]]
    joined = [parts[0]]
    for part in joined:
        ends = [(each.source, each.target) for each in bridges if each.links]
        joined += [new for new in parts if new not in joined and {part, new} in map(set, ends)]
    sessions = _copy(sorted(joined, key=parts.index), bridges, result)
    return [
        Outcome(sessions[part.number], "") if part in joined else Outcome([], _why(part, bridges))
        for part in parts
        if part.is_main
    ]


def _bridge(
    source: _Part,
    part: _Part,
    target: Target,
    watch: Callable[[list[Place], str], Iterable[Place]],
) -> _Bridge:
    own = source.atlas.places(source.sessions)
    ids = {place.anchor: place.id for place in (*own, *target.places)}
    linker, joiners = Linker(source.atlas), {}
    links: list[Link] = []
    for place in watch(own, f"map {source.number} in map {part.number}"):
        if place.session not in joiners:
            joiners[place.session] = Joiner(target, place.drift)
        matches = joiners[place.session].examine(source.atlas.store.submap(place))
        added, removed = linker.settle(*matches, ids.__getitem__)
        links = [link for link in links + added if link not in removed]
    return _Bridge(source, part, links, sum((j.outcomes for j in joiners.values()), Counter()))


def _copy(parts: list[_Part], bridges: list[_Bridge], result: Atlas) -> dict[int, list[int]]:
    """Number all anew in the result. Return each input's sessions there, the oldest first."""
    ids: dict[tuple[_Part, int], int] = {}
    sessions: dict[int, list[tuple[int, int]]] = {}
    for part in parts:
        for old in part.sessions:
            new, places = next(result.session_ids), part.atlas.places([old])
            sessions.setdefault(part.number, []).append((old, new))
            result.store.add_scans(new, part.atlas.store.scans(old))
            for place, pose in zip(places, part.atlas.poses(places), strict=True):
                ids[part, place.id] = next(result.place_ids)
                copy = replace(place, id=ids[part, place.id], session=new)
                result.add(copy, part.atlas.store.submap(place), pose)
                result.store.save()
    within = (_Bridge(each, each, each.atlas.links(each.sessions), Counter()) for each in parts)
    links = [
        replace(
            link,
            id=next(result.link_ids),
            source=ids[each.source, link.source],
            target=ids[each.target, link.target],
        )
        for each in itertools.chain(within, bridges)
        if each.source in parts and each.target in parts
        for link in each.links
    ]
    result.revise(links)
    return {number: [new for _, new in sorted(pairs)] for number, pairs in sessions.items()}


def _why(part: _Part, bridges: list[_Bridge]) -> str:
    own = [each for each in bridges if part in (each.source, each.target)]
    if any(each.links for each in own):
        return "it joins only maps that were left out too; merge those apart"
    outcomes = sum((each.outcomes for each in own), Counter[str]())
    if outcomes["matched"]:
        return (
            "it matches the others in places, but no second match confirms any; record more of "
            "the way that they share"
        )
    if outcomes["ambiguous"] > outcomes.total() / 2:
        return "every place that it may share looks like several; record a distinct one in both"
    return "it shares no place with the others; record a drive that passes through both"
