"""One file of a bag as topics and serialised messages, through rosbags and mcap."""

from __future__ import annotations

import functools
import inspect
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from clipper_ros.errors import InputError
from clipper_ros.io.bags import salvage
from clipper_ros.io.bags.messages import TF
from clipper_ros.io.bags.parts import unpacked
from clipper_ros.io.bags.salvage import RawMessage
from clipper_ros.io.optional import require

# An MCAP file's magic and the start of its header record, up to the name of the profile.
_PROFILE_AT = 21
# After a damaged stretch, reading is tried again this much later, and then twice as much.
_FIRST_LEAP_NS = 10**7


class DamagedFileError(Exception):
    """Nothing can be read of a file."""


@dataclass(frozen=True)
class Storage:
    """One open file.

    Attributes:
        counts: how many messages there are of each (topic, type).
        messages: yields the records of some topics, in time order.
        is_ros1: whether they are serialised as in ROS 1, and not as CDR.
        is_cut: whether the file was not closed, so that its last messages are lost.
    """

    counts: Counter[tuple[str, str]]
    messages: Callable[[Collection[str]], Iterator[RawMessage]]
    is_ros1: bool
    is_cut: bool = False


def open_storage(path: Path, stack: ExitStack) -> Storage:
    """Open one of `bag_parts` until `stack` closes, or raise a `DamagedFileError`."""
    if not path.is_file():
        raise DamagedFileError("is missing; copy the whole bag")
    path, is_ros1 = unpacked(path, stack), ".bag" in path.suffixes[-2:]
    with path.open("rb") as stream:
        is_ros1_mcap = stream.read(_PROFILE_AT + 4)[_PROFILE_AT:] == b"ros1"
    if salvage.has_log(path):
        return _salvaged(path, "it was not closed", is_ros1=False)
    try:
        return _open_ros1_mcap(path, stack) if is_ros1_mcap else _open(path, stack, is_ros1)
    except InputError:
        raise
    except Exception as error:  # The readers, their codecs and SQLite share no type of error.
        if is_ros1:
            raise DamagedFileError(
                f"is damaged ({error!s:.200}); if it was cut short, `rosbag reindex` may mend it"
            ) from None
        return _salvaged(path, f"{error!s:.200}", is_ros1=is_ros1_mcap)


def _open(path: Path, stack: ExitStack, is_ros1: bool) -> Storage:
    module = require("rosbags.rosbag1" if is_ros1 else "rosbags.rosbag2", "reading bags")
    reader = stack.enter_context(module.Reader(path))
    counts: Counter[tuple[str, str]] = Counter()
    for connection in reader.connections:
        counts[connection.topic, _type_name(connection.msgtype)] += connection.msgcount

    def records(topics: Collection[str], start: int) -> Iterator[RawMessage]:
        # With no connections rosbags would yield them all.
        if wanted := [each for each in reader.connections if each.topic in topics]:
            for connection, recorded_ns, data in reader.messages(wanted, start):
                yield connection.topic, _type_name(connection.msgtype), recorded_ns, data

    return Storage(counts, _leaping(records, reader.start_time, reader.end_time), is_ros1)


@functools.cache
def typestore(*, is_ros1: bool) -> Any:
    """Return the standard types. A bag's own are not needed, so a broken one does no harm."""
    typesys = require("rosbags.typesys", "reading or writing bags")
    if not is_ros1:
        return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    store.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


def _open_ros1_mcap(path: Path, stack: ExitStack) -> Storage:
    """rosbags reads only the ROS 2 profile of MCAP."""
    module = require("mcap.reader", "reading an MCAP file of ROS 1 messages")
    reader = module.make_reader(stack.enter_context(path.open("rb")))
    summary = reader.get_summary()
    counts: Counter[tuple[str, str]] = Counter()
    for channel in summary.channels.values():
        key = channel.topic, _type_name(summary.schemas[channel.schema_id].name)
        counts[key] += summary.statistics.channel_message_counts.get(channel.id, 0)

    names = inspect.signature(reader.iter_messages).parameters
    since = "starting_at" if "starting_at" in names else "start_time"  # in older versions

    def records(topics: Collection[str], start: int) -> Iterator[RawMessage]:
        for schema, channel, message in reader.iter_messages(list(topics), **{since: start}):
            yield channel.topic, _type_name(schema.name), message.log_time, message.data

    span = summary.statistics.message_start_time, summary.statistics.message_end_time
    return Storage(counts, _leaping(records, *span), is_ros1=True)


def _leaping(
    records: Callable[[Collection[str], int], Iterator[RawMessage]], first_ns: int, last_ns: int
) -> Callable[[Collection[str]], Iterator[RawMessage]]:
    """Return a reader that leaps over damage. What it misses shows in the count of messages."""

    def messages(topics: Collection[str]) -> Iterator[RawMessage]:
        start, leap = first_ns, _FIRST_LEAP_NS
        while start <= last_ns:
            try:
                for record in records(topics, start):
                    start, leap = record[2], _FIRST_LEAP_NS
                    yield record
                return
            except Exception:
                start, leap = start + leap, 2 * leap

    return messages


def _salvaged(path: Path, damage: str, *, is_ros1: bool) -> Storage:
    def messages(topics: Collection[str] | None) -> Iterator[RawMessage]:
        for topic, kind, recorded_ns, data in salvage.whole_records(path):
            if topics is None or topic in topics:
                yield topic, _type_name(kind), recorded_ns, data

    if not (counts := Counter((topic, kind) for topic, kind, _, _ in messages(None))):
        raise DamagedFileError(
            f"is cut short or damaged ({damage}), and no whole message is left in it; copy it again"
        )
    return Storage(counts, messages, is_ros1, is_cut=True)


def _type_name(name: str) -> str:
    """Return the ROS 2 name of a type. The first tf's message is the same on the wire as tf2's."""
    name = name if "/msg/" in name else name.replace("/", "/msg/")
    return TF if name == "tf/msg/tfMessage" else name
