"""The QoS with which `ros2 bag play` must offer a node's inputs, so that none is lost."""

from __future__ import annotations

import time
from pathlib import Path

import yaml
from rclpy.node import Node

# Drivers offer best effort, and the player copies that. This serves any subscriber, a latched one
# too. The depth outlasts the 3 s after which Fast DDS repairs a lost fragment.
OFFER = {
    "reliability": "reliable",
    "durability": "transient_local",
    "history": "keep_last",
    "depth": 100,
}
SETTLING_TIME = 0.5  # s without a change, after which the node's topics count as discovered.


def write_overrides(file: Path, observer: Node, name: str) -> None:
    """Write a --qos-profile-overrides-path for the node `name` in the observer's namespace.

    The graph is asked, since the topics may come from remappings and from parameter files.
    """
    before, topics = None, _subscribed(observer, name)
    while observer.context.ok() and (not topics or topics != before):
        time.sleep(SETTLING_TIME)
        before, topics = topics, _subscribed(observer, name)
    file.write_text(yaml.safe_dump({topic: dict(OFFER) for topic in topics}))


def _subscribed(observer: Node, name: str) -> set[str]:
    node = name, observer.get_namespace()
    if node not in observer.get_node_names_and_namespaces():
        return set()
    return {topic for topic, _ in observer.get_subscriber_names_and_types_by_node(*node)}
