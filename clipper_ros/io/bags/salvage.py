"""Reads the whole part of a file that has lost its end, as after a power cut."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from clipper_ros.io.optional import require

RawMessage = tuple[str, str, int, bytes]
"""The topic, the type, the time recorded in nanoseconds, and the serialised message."""


def whole_records(path: Path) -> Iterator[RawMessage]:
    """Yield the messages of an MCAP or SQLite file in the order written, up to the damage."""
    if path.suffix == ".mcap":
        require("mcap", "reading an MCAP file that has no index")
    with suppress(Exception):  # The readers and their codecs share no type of error.
        yield from _in_mcap(path) if path.suffix == ".mcap" else _in_sqlite(path)


def _in_mcap(path: Path) -> Iterator[RawMessage]:
    from mcap import records, stream_reader

    types, channels = {}, {}
    with path.open("rb") as stream:
        for record in stream_reader.StreamReader(stream, validate_crcs=True).records:
            if isinstance(record, records.Schema):
                types[record.id] = record.name
            elif isinstance(record, records.Channel):
                channels[record.id] = record.topic, types.get(record.schema_id, "")
            elif isinstance(record, records.Message):
                yield *channels[record.channel_id], record.log_time, record.data


def _in_sqlite(path: Path) -> Iterator[RawMessage]:
    # The newest messages may still be in the write-ahead log, which `immutable` would ignore.
    mode = "mode=ro" if has_log(path) else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
        # This makes SQLite open a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        topics = {key: rest for key, *rest in database.execute("SELECT id, name, type FROM topics")}
        for key, stamp, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
            yield topics[key][0], topics[key][1], stamp, data


def has_log(path: Path) -> bool:
    """Return whether SQLite's write-ahead log was left beside a file."""
    log = path.with_name(f"{path.name}-wal")
    return log.is_file() and log.stat().st_size > 0
