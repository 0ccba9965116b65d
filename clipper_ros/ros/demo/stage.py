"""What each job of the demo does: record a bag, start a node, and replay the one to the other."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from clipper_ros.io.bags import BagWriter, write_bag
from clipper_ros.io.bags.parts import bag_parts
from clipper_ros.io.bags.storage import open_storage
from clipper_ros.ros.harness import Process, node_command
from clipper_ros.ros.harness.probe import Probe, Remote

START_NS = 1_700_000_000 * 10**9  # The first stamp of a simulated recording.


def say(progress: str) -> None:
    """Tell of progress, on standard error."""
    print(progress, file=sys.stderr)


@contextmanager
def recording(folder: Path) -> Iterator[BagWriter]:
    """Write the MCAP bag `folder`, in place of the one from an earlier run."""
    if (folder / f"{folder.name}.mcap").is_file():
        shutil.rmtree(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with write_bag(folder) as bag:
        yield bag
    say(f"wrote the bag {folder}")


@contextmanager
def running(executable: str, name: str, **options: Any) -> Iterator[Remote]:
    """Start a node with the `options` of `node_command`, show its log, and wait until active."""
    say(f"starting {executable}")
    with Probe() as probe, Process(node_command(executable, **options), echo=sys.stderr) as process:
        node = Remote(probe, f"/{name}", process)
        node.wait_until_active()
        yield node


def replay(
    probe: Probe,
    bag: Path,
    message_types: Mapping[str, Any],
    after_each: Callable[[str], object] = lambda topic: None,
) -> None:
    """Publish the recorded bytes of the topics in `message_types`, paced only by `after_each`."""
    publishers = {topic: probe.publisher(kind, topic) for topic, kind in message_types.items()}
    with ExitStack() as files:
        for part in bag_parts(bag):
            for topic, _, _, data in open_storage(part, files).messages(publishers):
                publishers[topic].publish(bytes(data))
                after_each(topic)
