"""`clipper_node` aligns two views of which it is sent nothing but their planar patches."""

from __future__ import annotations

from pathlib import Path

from clipper_ros import extract_patches, msg
from clipper_ros.arrays import Array
from clipper_ros.registration.result import Registration
from clipper_ros.report.before_after import plot_patches
from clipper_ros.ros.clipper.landmarks import PATCHES, to_landmarks
from clipper_ros.ros.conversions import registration_of
from clipper_ros.ros.demo.scans import print_answer
from clipper_ros.ros.demo.stage import running, say
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation import street_pair


def on_simulated_street(out: Path) -> bool:
    """Align the patches of two ray-cast views of a street, and print the result and the truth."""
    say("ray-casting two LiDAR views of a street, and extracting their patches")
    *clouds, truth = street_pair()
    source, target = (extract_patches(cloud) for cloud in clouds)
    result = _ask_the_node(source, target)
    print_answer(result, truth)
    plot_patches(source, target, result, out / "landmarks.png")
    print(f"picture   {out / 'landmarks.png'}")
    return result.accepted


def _ask_the_node(source: Array, target: Array) -> Registration:
    pair = msg.LandmarkPair(
        source=to_landmarks({PATCHES: source}), target=to_landmarks({PATCHES: target})
    )
    pair.source.header.frame_id = pair.target.header.frame_id = "lidar"
    with running("clipper_node", "clipper", parameters={"z_is_up": True}) as node:
        answers = node.probe.listen(msg.Registration, "/clipper/registration")
        say(f"sending {len(source)} and {len(target)} patches")
        node.probe.publisher(msg.LandmarkPair, "/clipper/landmark_pair").publish(pair)
        return registration_of(wait_until(lambda: answers, "the node's answer")[0])
