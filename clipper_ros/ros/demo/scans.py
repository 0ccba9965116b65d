"""The first demo: `clipper_node` registers two scans."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from sensor_msgs.msg import PointCloud2

from clipper_ros import msg, read_cloud
from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.registration.result import Registration
from clipper_ros.report.before_after import plot_registration
from clipper_ros.report.registration import describe, describe_pose
from clipper_ros.ros.conversions import registration_of
from clipper_ros.ros.demo.stage import START_NS, recording, replay, running, say
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import street_pair

TOPICS = {"~/source": "/source/points", "~/target": "/target/points"}


def on_simulated_street(out: Path) -> bool:
    """Register two ray-cast views of a street, and print the truth beside the result."""
    say("ray-casting two LiDAR views of a street")
    source, target, truth = street_pair()
    return _show(source.astype(np.float32), target.astype(np.float32), out, truth)


def on_files(source: Path, target: Path, out: Path) -> bool:
    """Register two clouds from files."""
    return _show(read_cloud(source), read_cloud(target), out)


def print_answer(result: Registration, truth: Array | None) -> None:
    """Print what the node said, and how far that is from the truth, if there is one."""
    print(describe(result), end="")
    if truth is not None and result.accepted:
        distance, angle = pose_gap(result.T_target_source, truth)
        print(f"truth     {describe_pose(truth)}")
        print(f"error     {distance:.3f} m, {math.degrees(angle):.3f} deg")
    print(f"time      {result.timings['total']:.3f} s from receipt to answer")


def _show(source: Array, target: Array, out: Path, truth: Array | None = None) -> bool:
    with recording(out / "scans") as bag:
        bag.cloud(TOPICS["~/target"], START_NS, "lidar", target)
        bag.cloud(TOPICS["~/source"], START_NS, "lidar", source)
    result = _ask_the_node(out / "scans")
    print_answer(result, truth)
    plot_registration(source, target, result, out / "scans.png")
    print(f"picture   {out / 'scans.png'}")
    return result.accepted


def _ask_the_node(bag: Path) -> Registration:
    with running("clipper_node", "clipper", remappings=TOPICS) as node:
        answers = node.probe.listen(msg.Registration, "/clipper/registration")
        say("replaying the bag")
        replay(node.probe, bag, dict.fromkeys(TOPICS.values(), PointCloud2))
        return registration_of(wait_until(lambda: answers, "the node's answer")[0])
