"""Which sensors `calibrate` reads, and the scenes in which their rig stands."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from clipper_ros.cli.console import note
from clipper_ros.errors import InputError
from clipper_ros.io.bags import CLOUD, CLOUDS, Bag, is_bag
from clipper_ros.io.clouds import list_clouds, read_cloud
from clipper_ros.io.files import as_path
from clipper_ros.io.skips import Skips
from clipper_ros.odometry.recordings.reader import Recording
from clipper_ros.workflows.calibration.collector import Scene, SceneCollector, scenes_of_snapshots

# No LiDAR is this slow: the recorder was stopped, perhaps to move the rig.
PAUSE_NS = 2 * 10**9


def rig_in_files(
    target: list[str], sources: list[list[str]], skips: Skips, *, is_drive: bool
) -> Recording:
    """Return a recording whose first sensor is the target. A folder stands for its clouds."""
    if not target or not (sources or is_drive):
        raise InputError("give --source FILE... and --target FILE..., or a bag before them")
    numbered = [f"source_{n + 1}" for n in range(len(sources))]
    names = ["target", *(["source"] if len(sources) == 1 else numbered)]
    return Recording(names, dict(zip(names, map(_files, [target, *sources]), strict=True)), skips)


def rig_in_bag(
    target: list[str], sources: list[list[str]], bag: Bag, *, is_drive: bool
) -> Recording:
    """Do the same for topics."""
    if len(target) > 1:
        raise InputError(f"--target has {len(target)} topics; a rig has one reference")
    named = [bag.find_topic(CLOUDS, topic) for group in sources for topic in group]
    # Livox's own messages are taken unasked only where the standard ones make no rig.
    kinds = CLOUD if len(bag.topics(CLOUD)) > 1 else CLOUDS
    others = [topic for topic in bag.topics(kinds) if topic not in named]
    wanted = target[0] if target else others[0] if len(others) == 1 else None
    first = bag.find_topic(CLOUDS, wanted, option="--target")
    topics = [first, *(named or [topic for topic in others if topic != first])]
    if len(topics) == 1 and not is_drive:
        raise InputError(
            f"{bag.path}: its only topic of clouds is {first}; record a topic for "
            "each LiDAR (Livox's driver needs multi_topic set to 1)"
        )
    note("reading " + ", ".join(f"{each} ({bag.topics(CLOUDS)[each]} clouds)" for each in topics))
    return Recording(topics, bag, bag.skips)


def scenes_in_files(rig: Recording, clouds_per_scene: int) -> Iterator[Scene]:
    """Yield a scene for each place. Lists of unequal length must all be from one place."""
    counts = [len(files) for files in rig.files.values()]
    snapshots = (
        {name: read_cloud(files[at]) for name, files in rig.files.items() if files[at:]}
        for at in range(max(counts))
    )
    for number, scene in enumerate(
        scenes_of_snapshots(snapshots, min(max(counts), clouds_per_scene))
    ):
        if number and min(counts) < max(counts):
            raise InputError(
                f"the sensors have {' and '.join(map(str, counts))} files, which are not all "
                "from one place; give every sensor a file for each place, and each further "
                "sensor a --source of its own"
            )
        yield scene


def scenes_in_bag(rig: Recording, clouds_per_scene: int) -> Iterator[Scene]:
    """Yield a scene for each standstill."""
    collector, last_ns = SceneCollector(rig.sensors, clouds_per_scene), 0
    for scan in rig.scans():
        if scan.recorded_ns - last_ns > PAUSE_NS and (scene := collector.pause()):
            yield scene
        last_ns = scan.recorded_ns
        if scene := collector.add(scan.sensor, scan.points):
            yield scene
    if scene := collector.pause(is_final=True):
        yield scene
    if blind := collector.blind_sensors():
        note(blind)


def _files(paths: list[str]) -> list[Path]:
    files: list[Path] = []
    for path in map(as_path, paths):
        if is_bag(path):
            raise InputError(f"{path}: this is a bag; give it first, and topics after the options")
        files += list_clouds(path) if path.is_dir() else [path]
    return files
