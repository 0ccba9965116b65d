"""Finds the topics of a bag, and streams its clouds and poses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from clipper_ros.errors import InputError
from clipper_ros.io.bags.messages import CLOUD, ODOMETRY, TF, Cloud, Transform, convert
from clipper_ros.io.bags.storage import BAG_SUFFIXES, Storage, bag_parts, open_storage
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.progress import with_progress
from clipper_ros.io.spelling import suggest

# What to do when a bag has no clouds but a type with one of these words in its name.
_INSTEAD_OF_CLOUDS = {
    ("packet", "velodynescan", "pandarscan"): (
        "Those are a LiDAR's raw packets: replay them through its driver and record the "
        "PointCloud2 topic that it publishes."
    ),
    ("custommsg",): "Livox's driver publishes PointCloud2 when its xfer_format is 0.",
    ("laserscan",): "A LaserScan comes from a planar scanner, which cannot fix a 3D pose.",
}


class Bag:
    """An open recording. `open_bag` makes one."""

    def __init__(self, path: Path, storages: list[Storage]) -> None:
        self.path = path
        self._storages = storages
        self._counts = sum((storage.counts for storage in storages), Counter[tuple[str, str]]())

    def topics(self, kind: str) -> dict[str, int]:
        """Return the topics that have messages of type `kind`, and how many each has."""
        return {topic: n for (topic, each), n in sorted(self._counts.items()) if each == kind}

    def find_topic(self, kind: str, wanted: str | None = None, *, option: str = "--topic") -> str:
        """Return `wanted`, or else the only topic of type `kind`. Errors point to `option`."""
        fitting, name = self.topics(kind), kind.rpartition("/")[2]
        if not fitting:
            raise InputError(f"{self.path}: has no {name} topic. {self._contents(kind)}")
        if wanted is None and len(fitting) > 1:
            raise InputError(
                f"{self.path}: has several {name} topics ({', '.join(fitting)}); "
                f"choose with {option}"
            )
        for topic in fitting:
            if wanted is None or topic.lstrip("/") == wanted.lstrip("/"):
                return topic
        raise InputError(
            f"{self.path}: has no {name} topic {wanted!r}; {suggest(wanted or '', fitting)}"
        )

    def read(
        self, topics: Collection[str], *, progress: bool = True
    ) -> Iterator[Cloud | Transform]:
        """Yield the clouds, odometry and TF on `topics` in the order recorded, one at a time."""
        kinds = (CLOUD, ODOMETRY, TF)
        total = sum(self.topics(kind).get(topic, 0) for kind in kinds for topic in set(topics))
        records = ((each, *record) for each in self._storages for record in each.messages(topics))
        with _explaining(self.path):
            shown = with_progress(records, total, "messages") if progress else records
            for storage, topic, kind, recorded_ns, data in shown:
                if kind not in kinds:
                    continue
                try:
                    yield from convert(storage.deserialise(data, kind), kind, topic, recorded_ns)
                except InputError as error:
                    raise InputError(f"{topic} at {recorded_ns / 1e9:.3f} s: {error}") from None

    def _contents(self, missing: str) -> str:
        held = [f"{topic} ({n} of {kind})" for (topic, kind), n in sorted(self._counts.items())]
        kinds = " ".join(kind for _, kind in self._counts).lower()
        remedies = [
            remedy
            for words, remedy in _INSTEAD_OF_CLOUDS.items()
            if missing == CLOUD and any(word in kinds for word in words)
        ]
        remedy = " ".join(remedies) or "Record it again with such a topic."
        return f"It holds {', '.join(held) or 'no messages'}. {remedy}"


def is_bag(path: PathLike) -> bool:
    """Return whether `path` names a bag, rather than a cloud or a folder of clouds."""
    return bool(bag_parts(as_path(path)))


@contextmanager
def open_bag(path: PathLike) -> Iterator[Bag]:
    """Open a ROS 2 folder, a `.mcap`, `.db3` or `.bag` file, or a folder of such files."""
    path = as_path(path)
    with ExitStack() as stack:
        with _explaining(path):
            path.stat()
            if not (parts := bag_parts(path)):
                raise InputError(f"is no bag; give its folder or a {', '.join(BAG_SUFFIXES)} file")
            bag = Bag(path, [open_storage(part, stack) for part in parts])
        yield bag


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except Exception as error:  # The readers, their codecs and SQLite share no type of error.
        raise InputError(
            f"{path}: the bag is damaged ({error!r:.200}); if its recording was "
            "cut short, `mcap recover`, `ros2 bag reindex` or `rosbag reindex` may mend it"
        ) from error
