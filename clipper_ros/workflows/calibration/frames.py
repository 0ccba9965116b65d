"""Which TF frame each sensor is published under, and which frames may be given a parent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from clipper_ros.errors import InputError


def name_frames(
    target: str, frame_ids: Mapping[str, str], chosen: Mapping[str, str]
) -> tuple[dict[str, str], list[str]]:
    """Return a frame of its own for each sensor, and a note on each that had to be made up.

    Args:
        frame_ids: what each sensor's clouds carry. One that is empty, or a source's that another
            sensor has too, gives way to the sensor's name.
        chosen: the user's names for any of the sensors.
    """
    frames = {name: chosen.get(name, given).lstrip("/") for name, given in frame_ids.items()}
    counts, notes = Counter(frames.values()), []
    for name, frame in frames.items():
        if name in chosen or (_is_name(frame) and (name == target or counts[frame] == 1)):
            continue
        frames[name] = name.lstrip("/")
        fault = "which another sensor has too" if _is_name(frame) else "which TF cannot use"
        notes.append(
            f"{name} has the frame id {frame!r}, {fault}, so it is called {frames[name]!r}; "
            "set that as the frame id in its driver"
        )
    check_frames(list(frames.values()))
    return frames, notes


def check_frames(frames: list[str]) -> None:
    """Refuse names that TF would drop or mix up."""
    for frame, count in Counter(each.lstrip("/") for each in frames).items():
        if not _is_name(frame):
            raise InputError(f"{frame!r} cannot name a frame; use printable characters")
        if count > 1:
            raise InputError(f"{count} sensors have the frame {frame!r}; give each its own")


def obstacle(parents: Mapping[str, str], parent: str, child: str) -> str:
    """Return why a TF tree, given as each frame's parent, cannot take a new link, or ""."""
    if child in parents:
        return f"{child!r} already has the parent {parents[child]!r} in TF"
    ancestor = parent
    for _ in parents:  # Bounded, because the tree may already hold a loop.
        if (ancestor := parents.get(ancestor, "")) == child:
            return f"{parent!r} already hangs below {child!r} in TF"
    return ""


def _is_name(frame: str) -> bool:
    return bool(frame.strip()) and frame.isprintable()
