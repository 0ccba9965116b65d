"""The calibration demo: `calibration_node` places the three LiDARs of a simulated vehicle."""

from __future__ import annotations

import math
import time
from pathlib import Path

from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from clipper_ros import msg
from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.report.before_after import plot_calibration
from clipper_ros.report.registration import describe_pose
from clipper_ros.ros.base.tf import STATIC_QOS
from clipper_ros.ros.conversions import registration_of
from clipper_ros.ros.demo.stage import START_NS, recording, replay, running, say
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation.rig import LIDARS, Rig
from clipper_ros.workflows.calibration import Calibration, Mounting
from clipper_ros.workflows.calibration.collector import CLOUDS_PER_SCENE, Scene

TARGET, *SOURCES = LIDARS
TOPICS = {name: f"/{name}/points" for name in LIDARS}
STOPS = 3
PERIOD_NS = 10**8  # Between two clouds of one sensor.


def on_simulated_rig(out: Path) -> bool:
    """Calibrate a rig that stops three times in a street, and print the errors."""
    say(f"ray-casting {len(LIDARS)} LiDARs at {STOPS} stops; rear shares no view with front")
    rig, file = Rig.from_seed(), out / "calibration.yaml"
    scene = _record(rig, out / "calibration")
    file.unlink(missing_ok=True)  # The node would publish it instead of calibrating.
    calibration = _ask_the_node(out / "calibration", file)
    frames = {name: name for name in LIDARS}
    for name, mounting in calibration.mountings.items():
        print(f"{name} in {TARGET}: {describe(mounting, rig.truth(name, TARGET))}")
    plot_calibration(scene, calibration, frames, out / "calibration.png")
    print(f"picture   {out / 'calibration.png'}")
    if file.exists():
        print(f"file      {file}")
    return calibration.accepted


def describe(mounting: Mounting, truth: Array) -> str:
    """Return a pose beside the truth."""
    if not mounting.accepted:
        return f"refused: {mounting.reason}"
    distance, angle = pose_gap(mounting.T_target_source, truth)
    return (
        f"accepted\npose      {describe_pose(mounting.T_target_source)}\n"
        f"truth     {describe_pose(truth)}\n"
        f"error     {distance:.4f} m, {math.degrees(angle):.3f} deg"
    )


def _record(rig: Rig, folder: Path) -> Scene:
    """Write the drive, and return its last clouds."""
    with recording(folder) as bag:
        for tick, clouds in enumerate(rig.drive(0, STOPS, CLOUDS_PER_SCENE + 2)):
            for name, points in clouds.items():
                bag.cloud(TOPICS[name], START_NS + tick * PERIOD_NS, name, points)
    return clouds


def _ask_the_node(bag: Path, file: Path) -> Calibration:
    sources = [TOPICS[name] for name in SOURCES]
    parameters = {"sources": sources, "scenes": STOPS, "calibration_file": str(file)}
    options = {"parameters": parameters, "remappings": {"~/target": TOPICS[TARGET]}}
    with running("calibration_node", "calibration", **options) as node:
        answers = node.probe.listen(msg.Registration, "/calibration/registration")
        say("replaying the bag")
        kinds = dict.fromkeys(TOPICS.values(), PointCloud2)
        replay(node.probe, bag, kinds, lambda _: time.sleep(PERIOD_NS / 1e9 / len(LIDARS)))
        wait_until(lambda: len(answers) >= STOPS * len(SOURCES), f"{STOPS} scenes")
        latest = {answer.child_frame_id: mounting_of(answer) for answer in answers}
        if any(mounting.accepted for mounting in latest.values()):
            latched = node.probe.listen(TFMessage, "/tf_static", STATIC_QOS)
            transforms = wait_until(lambda: latched, "the static transforms")[-1].transforms
            children = " and ".join(each.child_frame_id for each in transforms)
            say(f"a late subscriber to /tf_static gets {children}")
    return Calibration(TARGET, latest)


def mounting_of(message: msg.Registration) -> Mounting:
    """Return a sensor's message as the library's type."""
    result = registration_of(message)
    return Mounting(
        accepted=result.accepted,
        reason=result.reason,
        T_target_source=result.T_target_source,
        scenes=int(result.evidence["scenes"]),
        spread_m=result.evidence["spread_m"],
        spread_rad=result.evidence["spread_rad"],
    )
