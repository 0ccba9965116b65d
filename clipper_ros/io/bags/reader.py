"""Finds the topics of a bag, and streams its clouds and poses."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from clipper_ros.errors import InputError
from clipper_ros.io import livox
from clipper_ros.io.bags import messages
from clipper_ros.io.bags.messages import (
    CLOUDS,
    NO_POINTS,
    PATH,
    POSES,
    TF,
    CloudMessage,
    PoseMessage,
)
from clipper_ros.io.bags.parts import BAG_SUFFIXES, ZSTD_MAGIC, bag_parts, promised_counts, zstd
from clipper_ros.io.bags.salvage import RawMessage
from clipper_ros.io.bags.storage import DamagedFileError, Storage, open_storage, typestore
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.progress import with_progress
from clipper_ros.io.skips import BAD_POSES, BROKEN_SCANS, Skips
from clipper_ros.io.spelling import suggest

Kinds = str | tuple[str, ...]
"""One type of message, or several."""

# What to do when a bag has no clouds but a type with one of these words in its name.
_INSTEAD_OF_CLOUDS = {
    ("packet", "velodynescan", "pandarscan"): (
        "Those are a LiDAR's raw packets: replay them through its driver and record the "
        "PointCloud2 topic that it publishes."
    ),
    ("laserscan",): "A LaserScan comes from a planar scanner, which cannot fix a 3D pose.",
}


class Bag:
    """An open recording. `open_bag` makes one. What cannot be read of it goes to `skips`."""

    def __init__(self, path: Path, storages: list[Storage], skips: Skips) -> None:
        self.path, self.skips = path, skips
        self._storages = storages
        self._counts = sum((storage.counts for storage in storages), Counter[tuple[str, str]]())

    def topics(self, kind: Kinds) -> dict[str, int]:
        """Return the topics that have messages of a `kind`, and how many each has."""
        counts = sorted(self._counts.items())
        return {topic: n for (topic, each), n in counts if each in _as_tuple(kind)}

    def find_topic(self, kind: Kinds, wanted: str | None = None, *, option: str = "--topic") -> str:
        """Return `wanted`, or else the only topic of a `kind`. Errors point to `option`."""
        fitting, name = self.topics(kind), _as_tuple(kind)[0].rpartition("/")[2]
        if wanted is None:  # A later kind is no rival of the first.
            fitting = self.topics(_as_tuple(kind)[0]) or fitting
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
        self, topics: Collection[str], *, progress: bool = True, timed: bool | None = False
    ) -> Iterator[CloudMessage | PoseMessage]:
        """Yield the clouds and poses on `topics` in the order recorded, one at a time.

        A broken cloud has no points, so that the later ones keep their numbers.
        """
        held = {t: n for t, n in self.topics((*CLOUDS, *POSES, TF)).items() if t in topics}
        counts: Counter[str] = Counter()

        def records() -> Iterator[tuple[Storage, RawMessage]]:
            for storage in self._storages if held else ():
                for record in storage.messages(held):
                    counts[record[0]] += 1
                    yield storage, record

        shown = with_progress(records(), sum(held.values()), "messages") if progress else records()
        for storage, record in _without_outgrown_paths(shown):
            yield from self._convert(storage, record, timed)
        for topic, promised in (Counter(held) | promised_counts(self.path)).items():
            if topic in held and (lost := promised - counts[topic]) > 0:
                why = f"{topic} yields {counts[topic]} of the {promised} messages in its index"
                self.skips.add("lost messages", f"{self.path}: {why}", lost)

    def clouds(self, topics: Collection[str], **options: Any) -> Iterator[CloudMessage]:
        """Do as `read` does, for topics of clouds."""
        return (each for each in self.read(topics, **options) if isinstance(each, CloudMessage))

    def poses(self, topics: Collection[str], **options: Any) -> Iterator[PoseMessage]:
        """Do as `read` does, for topics of poses and of TF."""
        return (each for each in self.read(topics, **options) if isinstance(each, PoseMessage))

    def first_clouds(self, topic: str, count: int) -> list[CloudMessage]:
        """Return a topic's first sound clouds, and warn of nothing."""
        clouds = Bag(self.path, self._storages, Skips()).clouds([topic], progress=False)
        return list(itertools.islice((each for each in clouds if not each.is_broken), count))

    def _convert(
        self, storage: Storage, record: RawMessage, timed: bool | None
    ) -> list[CloudMessage | PoseMessage]:
        topic, kind, recorded_ns, data = record

        def skip(why: str) -> None:
            what = BROKEN_SCANS if kind in CLOUDS else BAD_POSES
            self.skips.add(what, f"{topic} at {recorded_ns / 1e9:.3f} s: {why}")

        store = typestore(is_ros1=storage.is_ros1)
        decompress = zstd().decompress if data[:4] == ZSTD_MAGIC and not storage.is_ros1 else None
        try:
            data = decompress(data) if decompress else data
            if kind in livox.TYPES:
                message = livox.parse(data, is_ros1=storage.is_ros1)
            else:
                parse = store.deserialize_ros1 if storage.is_ros1 else store.deserialize_cdr
                message = parse(data, kind)
            if kind in CLOUDS:
                return [messages.cloud_in(message, topic, recorded_ns, timed)]
            return list(messages.poses_in(message, topic, skip))
        except MemoryError:
            raise
        except Exception as error:  # The codecs share no type of error.
            skip(str(error) if isinstance(error, InputError) else f"damaged ({error!s:.200})")
        broken = CloudMessage(topic, recorded_ns, recorded_ns, "", NO_POINTS, is_broken=True)
        return [broken] if kind in CLOUDS else []

    def _contents(self, missing: Kinds) -> str:
        held = [f"{topic} ({n} of {kind})" for (topic, kind), n in sorted(self._counts.items())]
        kinds = " ".join(kind for _, kind in self._counts).lower()
        remedies = [
            remedy
            for words, remedy in _INSTEAD_OF_CLOUDS.items()
            if CLOUDS[0] in _as_tuple(missing) and any(word in kinds for word in words)
        ]
        remedy = " ".join(remedies) or "Record it again with such a topic."
        return f"It holds {', '.join(held) or 'no messages'}. {remedy}"


def is_bag(path: PathLike) -> bool:
    """Return whether `path` names a bag, rather than a cloud or a folder of clouds."""
    return bool(bag_parts(as_path(path)))


@contextmanager
def open_bag(path: PathLike, skips: Skips | None = None) -> Iterator[Bag]:
    """Open a ROS 2 folder, a `.mcap`, `.db3` or `.bag` file, or a folder of such files."""
    path, skips = as_path(path), skips or Skips()
    with ExitStack() as stack:
        try:
            path.stat()
            storages = _open_parts(path, stack, skips)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
        yield Bag(path, storages, skips)


def _open_parts(path: Path, stack: ExitStack, skips: Skips) -> list[Storage]:
    if not (parts := bag_parts(path)):
        raise InputError(f"is no bag; give its folder or a {', '.join(BAG_SUFFIXES)} file")
    storages, faults = [], []
    for part in parts:
        try:
            storages.append(open_storage(part, stack))
        except DamagedFileError as error:
            faults.append(f"{part.name} {error}")
            continue
        if storages[-1].is_cut:
            whole = sum(storages[-1].counts.values())
            faults.append(f"the end of {part.name}, which is cut short after {whole} messages")
    if not storages:
        raise InputError(faults[0])
    for fault in faults:
        skips.add("damaged files", fault)
    return storages


def _without_outgrown_paths(
    records: Iterable[tuple[Storage, RawMessage]],
) -> Iterator[tuple[Storage, RawMessage]]:
    """Leave out each Path that a longer one follows, as it is sent anew with every pose."""
    held: dict[str, tuple[Storage, RawMessage]] = {}
    for storage, record in records:
        topic, kind, _, data = record
        if kind != PATH:
            yield storage, record
            continue
        if topic in held and len(held[topic][1][3]) >= len(data):
            yield held[topic]
        held[topic] = storage, record
    yield from held.values()


def _as_tuple(kind: Kinds) -> tuple[str, ...]:
    return (kind,) if isinstance(kind, str) else kind
