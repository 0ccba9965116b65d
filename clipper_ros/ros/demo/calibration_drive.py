"""The demo of calibration from a drive: `calibration_node` finds a vehicle's whole TF tree."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from clipper_ros import msg
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.io.pointcloud2 import decode
from clipper_ros.report.before_after import plot_calibration
from clipper_ros.ros.base.tf import STATIC_QOS
from clipper_ros.ros.conversions import registration_of
from clipper_ros.ros.demo.calibration import describe, mounting_of, on_simulated_rig
from clipper_ros.ros.demo.stage import START_NS, recording, replay, running, say
from clipper_ros.ros.harness import wait_until
from clipper_ros.ros.harness.probe import Remote
from clipper_ros.simulation.vehicle import Vehicle, random_mountings, round_the_block
from clipper_ros.workflows.calibration import BaseMounting, Calibration, Mounting
from clipper_ros.workflows.calibration.joints import BASE, BASE_LINK

TOPICS, ODOMETRY_TOPIC = {name: f"/{name}/points" for name in ("front", "rear")}, "/odom"
REMAPPINGS = {"~/target": TOPICS["front"], "~/odometry": ODOMETRY_TOPIC}
SECONDS, SPEED_UP = 16.0, 2
SOLVING_TIMEOUT = 300.0  # s


def standing_and_driving(out: Path) -> bool:
    """Calibrate a rig at three standstills, and then a vehicle from a drive."""
    is_accepted = on_simulated_rig(out)
    print()
    return on_simulated_drive(out) and is_accepted


def on_simulated_drive(out: Path) -> bool:
    """Calibrate a front and a rear LiDAR round a corner, and print the errors."""
    say(f"ray-casting a drive of {SECONDS:.0f} s, with an odometry that is 2% off and 50 ms late")
    mountings = random_mountings(np.random.default_rng(0))
    vehicle, file = (
        Vehicle(mountings=mountings, route=round_the_block(SECONDS)),
        out / "vehicle.yaml",
    )
    record(vehicle, out / "vehicle")
    file.unlink(missing_ok=True)  # The node would publish it instead of calibrating.
    parameters = {"sources": [TOPICS["rear"]], "calibration_file": str(file), "base_height": 0.0}
    with running(
        "calibration_node", "calibration", parameters=parameters, remappings=REMAPPINGS
    ) as node:
        answers = node.probe.listen(msg.Registration, f"{node.name}/registration")
        overlays = node.probe.listen(PointCloud2, f"{node.name}/overlay", STATIC_QOS)
        say("replaying the bag")
        replay_drive(node, out / "vehicle")
        wait_until(lambda: len(answers) >= 2 and overlays, "the result", SOLVING_TIMEOUT)
    rear, base = mounting_of(answers[0]), registration_of(answers[1])
    on_base = Mounting(
        accepted=base.accepted, reason=base.reason, T_target_source=base.T_target_source
    )
    print(f"rear in front, from a drive: {describe(rear, vehicle.truth('rear'))}")
    print(f"front in {BASE_LINK}: {describe(on_base, mountings['front'])}")
    print(f"odometry  add {base.evidence['time_offset']:+.4f} s to its stamps")
    based = BaseMounting(
        accepted=base.accepted,
        reason=base.reason,
        T_base_target=base.T_target_source,
        unobservable=(),
    )
    calibration = Calibration("front", {"rear": rear}, based)
    points = decode(overlays[0])
    sensors = np.frombuffer(overlays[0].data, "<f4")[3::4]
    scene = {
        name: apply(invert(T), points[sensors == number])
        for number, (name, T) in enumerate(calibration.poses().items())
    }
    frames = {"front": "front", "rear": "rear", BASE: BASE_LINK}
    plot_calibration(scene, calibration, frames, out / "vehicle.png")
    print(f"picture   {out / 'vehicle.png'}")
    return calibration.accepted


def record(vehicle: Vehicle, folder: Path) -> None:
    """Write a drive as a bag, with its odometry on a topic and in TF."""
    poses = list(zip(*vehicle.odometry(), strict=True))[::-1]
    with recording(folder) as bag:
        for seconds, name, rows in vehicle.clouds():
            while poses and poses[-1][0] < seconds + 0.3:
                when, T = poses.pop()
                bag.odometry(ODOMETRY_TOPIC, START_NS + round(when * 1e9), "odom", BASE_LINK, T)
                bag.transform(START_NS + round(when * 1e9), "odom", BASE_LINK, T)
            bag.cloud(TOPICS[name], START_NS + round(seconds * 1e9), name, rows)


def replay_drive(
    node: Remote, bag: Path, odometry: tuple[str, type] = (ODOMETRY_TOPIC, Odometry)
) -> None:
    """Send the bag, and have the node use what it has got."""
    kinds = dict([*((topic, PointCloud2) for topic in TOPICS.values()), odometry])
    replay(
        node.probe,
        bag,
        kinds,
        lambda topic: time.sleep(0.1 / SPEED_UP * (topic == TOPICS["front"])),
    )
    node.set_parameter("silence_timeout", 1.0)
