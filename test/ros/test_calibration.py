"""`calibration_node` as its own process, and its launch file."""

import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from clipper_ros import InputError
from clipper_ros import simulation as sim
from clipper_ros.io.rig import Joint, StoredRig, read_rig, write_rig
from clipper_ros.io.tables.poses import pose_matrix
from clipper_ros.msg import Registration
from clipper_ros.ros.base import tf
from clipper_ros.ros.base.parameters import with_changes
from clipper_ros.ros.calibration.settings import CalibrationSettings
from clipper_ros.ros.conversions import to_cloud, to_stamp
from clipper_ros.ros.harness import wait_until
from clipper_ros.simulation.rig import Rig

RIG = Rig.from_seed(0)
BUMPED = Rig({**RIG.mountings, "left": RIG.mountings["left"] @ sim.pose(0.2, yaw=0.1)})
STORED = StoredRig((Joint("front", "left", (1, 2, 3, 0, 0, 1)), Joint("front", "rear", (0,) * 6)))
CLOUDS = 3
# Seconds at which each sensor's own clock stands when a test begins.
CLOCKS = {"front": 1.7e9, "left": 12.0, "rear": 86_400.0}


class Vehicle:
    """Starts the node, and feeds it as the drivers of a rig would."""

    def __init__(self, start_node, names=("left", "rear"), environment=None, **parameters):
        defaults = {"sources": [f"/{name}" for name in names], "clouds_per_scene": CLOUDS}
        self.node = start_node(
            "calibration_node",
            "calibration",
            {**defaults, **parameters},
            {"~/target": "/front"},
            environment,
        )
        probe = self.node.probe
        self.answers = probe.listen(Registration, f"{self.node.name}/registration")
        self._drivers = {n: probe.publisher(PointCloud2, f"/{n}") for n in ("front", *names)}
        self.ticks, self._rng = 0, np.random.default_rng(0)

    def send(self, x=0.0, rig=RIG, scene=None, frame=None, clouds=CLOUDS):
        for _ in range(clouds):
            self.ticks += 1
            seen = rig.clouds(scene or sim.street(0), sim.pose(x), self._rng)
            for name, driver in self._drivers.items():
                stamp = to_stamp(CLOCKS[name] + self.ticks / 10)
                driver.publish(to_cloud(seen[name], Header(stamp=stamp, frame_id=frame or name)))

    def stand(self, *place, **options):
        """Send one scene, and return the answers to it."""
        before = len(self.answers)
        self.send(*place, **options)
        wait_until(lambda: len(self.answers) == before + len(self._drivers) - 1, "the answers")
        return self.answers[before:]

    def calibrate(self):
        return self.node.call(Trigger, "calibrate").success


def latched(probe, until=bool):
    """Return the transforms, by child, that a subscriber gets who joins only now."""
    qos = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    heard = probe.listen(TFMessage, "/tf_static", qos)

    def satisfying():
        found = ({each.child_frame_id: each for each in one.transforms} for one in list(heard))
        return next(filter(until, found), None)

    return wait_until(satisfying, "the static transforms")


@pytest.fixture
def file(tmp_path):
    write_rig(tmp_path / "rig.yaml", STORED)
    return tmp_path / "rig.yaml"


def test_the_file_and_the_docs_agree_with_the_code(check_documented):
    check_documented(CalibrationSettings, "calibration.yaml", "calibration.md")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"guesses": [0.0] * 7}, "guesses has 7 numbers"),
        ({"guesses": [0.0] * 12}, "up to 1 sources"),
        ({"guesses": [0.0] * 5 + [90.0]}, "radians"),
        ({"child_frame_ids": ["a", "b"]}, "more entries than sources"),
        ({"child_frame_ids": [""]}, "cannot name a frame"),
    ],
)
def test_settings_that_do_not_fit_together_are_rejected(change, message):
    with pytest.raises(InputError, match=message):
        with_changes(CalibrationSettings(), change)


def test_a_late_subscriber_gets_all_sensors_and_then_their_correction(
    start_node, probe, assert_pose, tmp_path
):
    file = tmp_path / "new/rig.yaml"
    vehicle = Vehicle(start_node, scenes=2, calibration_file=str(file))
    vehicle.stand(0)
    vehicle.node.diagnostics(lambda status: status["progress"].startswith("move the rig"))
    left, rear = vehicle.stand(10)
    assert (left.accepted, rear.child_frame_id, rear.header.frame_id) == (True, "rear", "front")
    evidence = {each.name: each.value for each in rear.evidence}
    assert evidence["scenes"] == 2
    assert 0 < evidence["spread_m"] < 0.01
    assert vehicle.node.diagnostics(lambda s: s["progress"] == "done")["message"] == "ok"
    transforms = latched(probe)
    for name in ("left", "rear"):
        assert transforms[name].header.frame_id == "front"
        assert_pose(transforms[name].transform, RIG.truth(name), 0.01, 0.1)
    overlay = probe.listen(PointCloud2, f"{vehicle.node.name}/overlay", tf.STATIC_QOS)
    intensities = np.frombuffer(wait_until(lambda: overlay, "the overlay")[0].data, "f4")[3::4]
    assert set(intensities) == {0, 1, 2}

    assert vehicle.calibrate()
    refusals = vehicle.stand(scene=sim.bare_floor())
    assert [each.accepted for each in refusals] == [False, False]
    vehicle.node.diagnostics(lambda status: "/left: degenerate" in status["message"])
    assert latched(probe) == transforms

    vehicle.stand(10, BUMPED)
    corrected = latched(probe)
    for joint in read_rig(file).joints:
        assert_pose(corrected[joint.child].transform, BUMPED.truth(joint.child), 0.01, 0.1)
        assert_pose(corrected[joint.child].transform, pose_matrix(joint.pose, ""), 1e-9, 1e-6)
    assert sorted(corrected) == ["left", "rear"]
    assert "static_transform_publisher --x" in vehicle.node.process.log


def test_stamps_that_jump_back_start_the_calibration_again(start_node):
    vehicle = Vehicle(start_node, ["left"])
    vehicle.ticks = 100
    vehicle.stand()
    vehicle.ticks = 0
    (answer,) = vehicle.stand(clouds=2 * CLOUDS)
    assert (answer.id, answer.accepted) == (1, True)
    assert vehicle.node.diagnostics()["resets"] == "1"


def test_a_stored_file_is_published_once_active_and_is_not_calibrated_over(
    start_node, probe, assert_pose, file
):
    node = start_node(
        "calibration_node", "calibration", {"calibration_file": str(file), "autostart": False}
    )
    assert not node.call(Trigger, "calibrate").success
    for transition in ("configure", "cleanup", "configure", "activate"):
        assert node.change_state(transition)
    assert_pose(latched(probe)["left"].transform, sim.pose(1, 2, 3, yaw=1), 1e-9, 1e-6)
    status = node.diagnostics()
    assert (status["progress"], status["calibrated"], status["message"]) == ("done", "2", "ok")

    file.write_text("sensors: [")
    assert [node.change_state(t) for t in ("deactivate", "cleanup", "configure")] == [1, 1, 0]
    node.process.wait_for_log("rig.yaml: line 1: this is not valid YAML")
    file.unlink()
    assert node.set_parameter("sources", ["not a topic"]).successful
    assert not node.change_state("configure")
    node.process.wait_for_log("give names of topics")


def test_a_frame_gets_a_second_parent_only_when_it_is_named(start_node, probe, file):
    others = probe.node.create_publisher(TFMessage, "/tf_static", tf.STATIC_QOS)
    urdf = [tf.stamped("base_link", name, to_stamp(0), np.eye(4)) for name in ("left", "rear")]
    others.publish(TFMessage(transforms=urdf))
    heard = probe.listen(TFMessage, "/tf_static")
    vehicle = Vehicle(start_node, calibration_file=str(file), child_frame_ids=["left"])
    own = f"{vehicle.node.name[1:]}/rear"
    assert set(latched(probe, lambda found: own in found)) == {"left", own}
    vehicle.node.diagnostics(lambda s: "'rear' already has the parent 'base_link'" in s["message"])
    links = {(t.header.frame_id, t.child_frame_id) for each in heard for t in each.transforms}
    assert ("front", own) in links
    assert ("front", "rear") not in links


def test_a_parent_that_comes_later_is_given_way_to(start_node, probe, file):
    node = start_node("calibration_node", "calibration", {"calibration_file": str(file)})
    assert set(latched(probe)) == {"left", "rear"}
    moving = TFMessage(transforms=[tf.stamped("gimbal", "left", to_stamp(1), np.eye(4))])
    others = probe.publisher(TFMessage, "/tf")
    node.diagnostics(lambda status: others.publish(moving) or "'gimbal'" in status["message"])
    assert set(latched(probe, lambda found: "left" not in found)) == {
        f"{node.name[1:]}/left",
        "rear",
    }


def test_one_frame_id_a_broken_cloud_a_short_input_and_a_full_disk(
    start_node, probe, assert_pose, file
):
    before = file.read_bytes()
    vehicle = Vehicle(start_node, ["left"], calibration_file=str(file), silence_timeout=2.0)
    assert vehicle.calibrate()
    probe.publisher(PointCloud2, "/left").publish(PointCloud2(width=5, height=1))
    vehicle.node.diagnostics(lambda status: "/left: the cloud" in status["message"])
    resource.prlimit(vehicle.node.process.popen.pid, resource.RLIMIT_FSIZE, (64, 64))
    (answer,) = vehicle.stand(frame="livox_frame", clouds=1)
    assert (answer.header.frame_id, answer.child_frame_id) == ("livox_frame", "left")
    found = latched(probe, lambda found: found["left"].header.frame_id == "livox_frame")
    assert_pose(found["left"].transform, RIG.truth("left"), 0.01, 0.1)
    message = vehicle.node.diagnostics(lambda s: "published but not saved" in s["message"])[
        "message"
    ]
    assert "/left has the frame id 'livox_frame', which another sensor has too" in message
    assert file.read_bytes() == before


def test_killed_while_saving_it_leaves_the_previous_file_whole(start_node, file, tmp_path):
    before = file.read_bytes()
    # The node kills itself at the one moment that matters: with the new text written out.
    (tmp_path / "sitecustomize.py").write_text(
        "import os\n"
        "def fsync(file):\n"
        "    if 'rig.yaml' in os.readlink(f'/proc/self/fd/{file}'):\n"
        "        os.kill(os.getpid(), 9)\n"
        "os.fsync = fsync\n"
    )
    path = {"PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"}
    vehicle = Vehicle(start_node, ["left"], path, calibration_file=str(file))
    assert vehicle.calibrate()
    vehicle.send()
    assert vehicle.node.process.popen.wait(60) == -signal.SIGKILL
    assert file.read_bytes() == before


def test_the_launch_file_publishes_a_stored_rig_to_tf2(launch, probe, assert_pose, file):
    tf2_ros = pytest.importorskip("tf2_ros", reason="this ROS has no tf2_ros")
    arguments = {"target": "/front", "sources": "/left,/rear", "calibration_file": file}
    node = launch("calibration.launch.py", "calibration", **arguments)
    assert node.parameter("sources") == ["/left", "/rear"]
    wait_until(lambda: probe.node.count_subscribers("/front"), "a subscriber to the target")
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, probe.node)
    wait_until(lambda: buffer.can_transform("rear", "left", Time()), "the transforms")
    assert_pose(buffer.lookup_transform("rear", "left", Time()).transform, sim.pose(1, 2, 3, yaw=1))
    listener.unregister()
    assert node.process.stop() == 0


def test_the_launch_file_calibrates_from_a_bag(launch, probe, assert_pose, tmp_path):
    pytest.importorskip("ros2bag", reason="this ROS has no ros2 bag")
    pytest.importorskip("rosbags", reason="writing the bag needs rosbags")
    from clipper_ros.io.bags import write_bag

    with write_bag(tmp_path / "bag") as bag:
        for tick, clouds in enumerate(RIG.drive(0, stops=1, clouds_per_stop=12), 500):
            for name, points in clouds.items():
                bag.cloud(f"/{name}", tick * 10**8, name, points)
    arguments = {"target": "/front", "sources": "/left,/rear", "bag": tmp_path / "bag"}
    launch("calibration.launch.py", "calibration", **arguments)
    transforms = latched(probe)
    for name in ("left", "rear"):
        assert_pose(transforms[name].transform, RIG.truth(name), 0.01, 0.1)


def test_the_demo_calibrates_its_rig(tmp_path):
    pytest.importorskip("rosbags", reason="the demo writes a bag with rosbags")
    pytest.importorskip("matplotlib", reason="the demo draws with matplotlib")
    command = [sys.executable, "-m", "clipper_ros.ros.demo", "calibration", "--out", tmp_path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert ended.returncode == 0, ended.stderr
    errors = [line.split() for line in ended.stdout.splitlines() if line.startswith("error")]
    limits = 0.01, 0.01, 0.02, 0.05  # two standing sensors, then a drive's rear one and its base
    assert all(float(error[1]) < limit for error, limit in zip(errors, limits, strict=True))
    assert (tmp_path / "vehicle.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "calibration.png").read_bytes().startswith(b"\x89PNG")
    assert len(read_rig(tmp_path / "calibration.yaml").joints) == 2
