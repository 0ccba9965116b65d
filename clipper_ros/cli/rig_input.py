"""Where `calibrate` gets its scenes: from files of clouds, or from a bag."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from clipper_ros.cli.console import note
from clipper_ros.errors import InputError
from clipper_ros.io.bags import CLOUD, CLOUDS, TF, Bag, Cloud, Transform, is_bag
from clipper_ros.io.clouds import list_clouds, read_cloud
from clipper_ros.io.files import as_path
from clipper_ros.workflows.calibration.collector import Scene, SceneCollector, scenes_of_snapshots

# No LiDAR is this slow: the recorder was stopped, perhaps to move the rig.
PAUSE_NS = 2 * 10**9


class FileInput:
    """A list of files for each sensor. A folder stands for the clouds in it.

    Attributes:
        target, sources: the sensors' names.
        frame_ids: each one's frame, once the scenes have been read.
        files: each one's.
        parents: each frame's parent in TF, where the input tells it.
    """

    def __init__(self, target: list[str], sources: list[list[str]], *, is_drive: bool) -> None:
        if not target or not (sources or is_drive):
            raise InputError("give --source FILE... and --target FILE..., or a bag before them")
        self.target = "target"
        numbered = [f"source_{n + 1}" for n in range(len(sources))]
        self.sources = ["source"] if len(sources) == 1 else numbered
        names = [self.target, *self.sources]
        self.frame_ids = {name: name for name in names}
        self.parents: dict[str, str] = {}
        self.files = dict(zip(names, map(_cloud_files, [target, *sources]), strict=True))

    def scenes(self, clouds_per_scene: int) -> Iterator[Scene]:
        """Yield a scene for each place. Lists of unequal length must all be from one place."""
        counts = [len(files) for files in self.files.values()]
        snapshots = (
            {name: read_cloud(files[at]) for name, files in self.files.items() if files[at:]}
            for at in range(max(counts))
        )
        capacity = min(max(counts), clouds_per_scene)
        for number, scene in enumerate(scenes_of_snapshots(snapshots, capacity)):
            if number and min(counts) < max(counts):
                raise InputError(
                    f"the sensors have {' and '.join(map(str, counts))} files, which are not all "
                    "from one place; give every sensor a file for each place, and each further "
                    "sensor a --source of its own"
                )
            yield scene


class BagInput:
    """Cloud topics of a bag, with the attributes of `FileInput`."""

    def __init__(
        self, bag: Bag, target: list[str], sources: list[list[str]], *, is_drive: bool
    ) -> None:
        if len(target) > 1:
            raise InputError(f"--target has {len(target)} topics; a rig has one reference")
        named = [bag.find_topic(CLOUDS, topic) for group in sources for topic in group]
        # Livox's own messages are taken unasked only where the standard ones make no rig.
        kinds = CLOUD if len(bag.topics(CLOUD)) > 1 else CLOUDS
        others = [topic for topic in bag.topics(kinds) if topic not in named]
        wanted = target[0] if target else others[0] if len(others) == 1 else None
        self.target = bag.find_topic(CLOUDS, wanted, option="--target")
        self.sources = named or [topic for topic in others if topic != self.target]
        if not (self.sources or is_drive):
            raise InputError(
                f"{bag.path}: its only topic of clouds is {self.target}; record a topic for "
                "each LiDAR (Livox's driver needs multi_topic set to 1)"
            )
        self.frame_ids = dict.fromkeys([self.target, *self.sources], "")
        self.parents: dict[str, str] = {}
        self.bag = bag

    def clouds(self, *, timed: bool | None = False) -> Iterator[Cloud]:
        """Yield the clouds of all sensors as they were recorded."""
        counts = self.bag.topics(CLOUDS)
        note(
            "reading " + ", ".join(f"{topic} ({counts[topic]} clouds)" for topic in self.frame_ids)
        )
        static = [topic for topic in self.bag.topics(TF) if topic.endswith("tf_static")]
        for message in self.bag.read([*self.frame_ids, *static], timed=timed):
            if isinstance(message, Transform):
                self.parents[message.child] = message.parent
            else:
                self.frame_ids[message.topic] = message.frame or self.frame_ids[message.topic]
                yield message

    def scenes(self, clouds_per_scene: int) -> Iterator[Scene]:
        """Yield a scene for each standstill."""
        collector, last_ns = SceneCollector(self.frame_ids, clouds_per_scene), 0
        for message in self.clouds():
            if message.recorded_ns - last_ns > PAUSE_NS and (scene := collector.pause()):
                yield scene
            last_ns = message.recorded_ns
            if scene := collector.add(message.topic, message.points):
                yield scene
        if scene := collector.pause(is_final=True):
            yield scene
        if blind := collector.blind_sensors():
            note(blind)


def _cloud_files(paths: list[str]) -> list[Path]:
    files: list[Path] = []
    for path in map(as_path, paths):
        if is_bag(path):
            raise InputError(f"{path}: this is a bag; give it first, and topics after the options")
        files += list_clouds(path) if path.is_dir() else [path]
    return files
