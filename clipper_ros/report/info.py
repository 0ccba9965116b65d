"""What a map holds, for programs and for people."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from clipper_ros.geometry.se3 import apply, pose_gap
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.changes import CALENDAR_NS
from clipper_ros.maps.store.schema import FORMAT_VERSION
from clipper_ros.maps.vertical import TILTED, find_vertical
from clipper_ros.odometry.keyframes import Keyframe


def place_name(place: Keyframe) -> str:
    """Return the session and the scan of a place, as `edit` takes them."""
    return f"{place.session}:{place.id}"


def facts_of(atlas: Atlas) -> dict[str, Any]:
    """Return what `info --json` prints. docs/maps.md has the keys."""
    numbers = atlas.sessions()
    poses = atlas.poses(submaps := atlas.submaps())
    clouds = (apply(pose, each.points()) for each, pose in zip(submaps, poses, strict=True))
    corners = [end(each, axis=0) for each in clouds if len(each) for end in (np.min, np.max)]
    vertical = find_vertical(submaps, poses)
    closures = []
    for each in atlas.closures(numbers):
        source, target = atlas.poses([each.source, each.target])
        ends = {"source": place_name(each.source), "target": place_name(each.target)}
        closures.append(ends | {"gap": round(pose_gap(target @ each.T, source)[0], 4)})
    return {
        "format_version": FORMAT_VERSION,
        "sessions": [_session(atlas, number) for number in numbers],
        "places": len(atlas.submaps(numbers)),
        "closures": closures,
        "extent": np.round([np.min(corners, 0), np.max(corners, 0)], 2) if corners else None,
        "tilt": round(math.degrees(math.acos(min(max(vertical.up[2], -1), 1))), 2),
        "level": vertical.tilt < TILTED,
    }


def _session(atlas: Atlas, number: int) -> dict[str, Any]:
    submaps = atlas.submaps([number])
    return {
        "session": number,
        "joined": number in atlas.main(),
        "places": len(submaps),
        "scans": len(atlas.store.scans(number)),
        "metres": round(submaps[-1].odometer.distance, 1),
        "stamp_ns": submaps[0].stamp_ns,
    }


def describe(facts: Mapping[str, Any]) -> str:
    """Return those facts as lines for a terminal."""
    lines = {"format": f"map.db, version {facts['format_version']}", "places": facts["places"]}
    lines["sessions"] = len(facts["sessions"])
    for each in facts["sessions"]:
        text = "{places} places, {scans} scans, {metres:.0f} m".format(**each)
        if (stamp_ns := each["stamp_ns"] or 0) >= CALENDAR_NS:
            text += time.strftime(", on %Y-%m-%d at %H:%M UTC", time.gmtime(stamp_ns / 1e9))
        lines[f"  {each['session']}"] = text + "; no closure joins it" * (not each["joined"])
    lines["closures"] = len(facts["closures"])
    if worst := max(facts["closures"], key=lambda each: each["gap"], default=None):
        lines["  worst"] = "{gap:.2f} m off, between the scans {source} and {target}".format(
            **worst
        )
    if facts["extent"] is not None:
        spans = zip("xyz", *facts["extent"], strict=True)
        lines["extent"] = ", ".join(f"{axis} {a:.1f} to {b:.1f}" for axis, a, b in spans) + " m"
    remedy = "" if facts["level"] else "; `clipper-ros edit --level` turns it upright"
    lines["tilt"] = f"{facts['tilt']:.1f} degrees{remedy}"
    return "".join(f"{name:10}{text}\n" for name, text in lines.items())
