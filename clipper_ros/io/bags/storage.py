"""The files of a bag as topics and serialised messages, through rosbags and mcap."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from clipper_ros.errors import InputError
from clipper_ros.io.bags.messages import TF
from clipper_ros.io.files import natural_order
from clipper_ros.io.optional import require

BAG_SUFFIXES = (".mcap", ".db3", ".bag")

# An MCAP file's magic and the start of its header record, up to the name of the profile.
_PROFILE_AT = 21


@dataclass(frozen=True)
class Storage:
    """One open file, or one ROS 2 folder.

    Attributes:
        counts: how many messages there are of each (topic, type).
        messages: yields (topic, type, time recorded in ns, bytes) for some topics, in time order.
        deserialise: turns those bytes and their type into a message.
    """

    counts: Counter[tuple[str, str]]
    messages: Callable[[Collection[str]], Iterator[tuple[str, str, int, bytes]]]
    deserialise: Callable[[bytes, str], Any]


def bag_parts(path: Path) -> list[Path]:
    """Return what must be opened, in order. A recorder that was killed leaves no metadata.yaml."""
    if path.name == "metadata.yaml":
        return [path.parent]
    if path.suffix in BAG_SUFFIXES and not path.is_dir():
        return [path]
    if (path / "metadata.yaml").is_file():
        return [path]
    return sorted((p for p in path.glob("*") if p.suffix in BAG_SUFFIXES), key=natural_order)


def open_storage(path: Path, stack: ExitStack) -> Storage:
    """Open one of `bag_parts` until `stack` closes."""
    if path.suffix == ".mcap" and path.is_file():
        stream = stack.enter_context(path.open("rb"))
        if stream.read(_PROFILE_AT + 4)[_PROFILE_AT:] == b"ros1":
            stream.seek(0)
            return _open_ros1_mcap(stream)
    is_ros1 = path.suffix == ".bag" and path.is_file()
    module = require("rosbags.rosbag1" if is_ros1 else "rosbags.rosbag2", "reading bags")
    reader = stack.enter_context(module.Reader(path))
    counts: Counter[tuple[str, str]] = Counter()
    for connection in reader.connections:
        counts[connection.topic, _type_name(connection.msgtype)] += connection.msgcount

    def messages(topics: Collection[str]) -> Iterator[tuple[str, str, int, bytes]]:
        # With no connections rosbags would yield them all.
        if wanted := [each for each in reader.connections if each.topic in topics]:
            for connection, recorded_ns, data in reader.messages(wanted):
                yield connection.topic, _type_name(connection.msgtype), recorded_ns, data

    store = typestore(is_ros1=is_ros1)
    return Storage(counts, messages, store.deserialize_ros1 if is_ros1 else store.deserialize_cdr)


@functools.cache
def typestore(*, is_ros1: bool) -> Any:
    """Return the standard types. A bag's own are not needed, so a broken one does no harm."""
    typesys = require("rosbags.typesys", "reading or writing bags")
    if not is_ros1:
        return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    store.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def _open_ros1_mcap(stream: Any) -> Storage:
    """rosbags reads only the ROS 2 profile of MCAP."""
    reader = require("mcap.reader", "reading an MCAP file of ROS 1 messages").make_reader(stream)
    summary = reader.get_summary()
    if summary is None or summary.statistics is None:
        raise InputError("this MCAP file of ROS 1 messages has no index; `mcap recover` adds one")
    counts: Counter[tuple[str, str]] = Counter()
    for channel in summary.channels.values():
        key = channel.topic, _type_name(summary.schemas[channel.schema_id].name)
        counts[key] += summary.statistics.channel_message_counts.get(channel.id, 0)

    def messages(topics: Collection[str]) -> Iterator[tuple[str, str, int, bytes]]:
        for schema, channel, message in reader.iter_messages(list(topics)):
            yield channel.topic, _type_name(schema.name), message.log_time, message.data

    return Storage(counts, messages, typestore(is_ros1=True).deserialize_ros1)


def _type_name(name: str) -> str:
    """Return the ROS 2 name of a type. The first tf's message is the same on the wire as tf2's."""
    name = name if "/msg/" in name else name.replace("/", "/msg/")
    return TF if name == "tf/msg/tfMessage" else name
