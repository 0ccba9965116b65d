"""The real node through its transitions, also in mid-solve."""

import signal
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from tf2_msgs.msg import TFMessage

from clipper_ros import kernels
from clipper_ros.msg import LandmarkPair, Registration, ScanPair
from clipper_ros.ros.clipper.landmarks import POINTS, to_landmarks
from clipper_ros.ros.harness import wait_until
from clipper_ros.srv import RegisterLandmarks, RegisterScans

needs_numba = pytest.mark.skipif(kernels.backend() != "numba", reason="nothing compiles here")


def start_long_solve(node):
    """Return the future of a call that takes many seconds, once the node is at work on it."""
    views = np.random.default_rng(0).uniform(0, 5, (2, 400, 3))
    source, target = (to_landmarks({POINTS: view}) for view in views)
    request = RegisterLandmarks.Request(pair=LandmarkPair(id=666, source=source, target=target))
    idle = node.process.cpu_seconds()
    future = node.probe.call_async(RegisterLandmarks, f"{node.name}/register_landmarks", request)
    wait_until(lambda: node.process.cpu_seconds() > idle + 0.15, "the solve to start")
    return future


def test_nothing_comes_out_until_the_node_is_active(start_node, probe, scan_pair):
    node = start_node("clipper_node", "clipper", {"autostart": False})
    assert node.state() == "unconfigured"
    assert node.change_state("configure")
    answers = probe.listen(Registration, f"{node.name}/registration")
    transforms = probe.listen(TFMessage, "/tf")
    statuses = probe.listen(DiagnosticArray, "/diagnostics")
    pairs = probe.publisher(ScanPair, f"{node.name}/scan_pair")

    pairs.publish(scan_pair(id=1))
    reply = node.call(RegisterScans, "register_scans", pair=scan_pair(id=2)).registration
    assert reply.reason.startswith("dropped: the node is not active")
    time.sleep(1.5)
    assert (answers, transforms, statuses) == ([], [], [])

    assert node.change_state("activate")
    pairs.publish(scan_pair(id=3))
    wait_until(lambda: answers and transforms and statuses, "all three outputs")
    assert [(one.id, one.accepted) for one in answers] == [(3, True)]

    impossible = Transition(id=Transition.TRANSITION_CONFIGURE)
    assert not node.call(ChangeState, "change_state", transition=impossible).success
    assert not node.change_state("cleanup")
    assert node.change_state("shutdown")
    assert node.state() == "finalized"
    wait_until(lambda: not pairs.get_subscription_count(), "the subscription to end")

    def interrupt_again():
        node.process.popen.send_signal(signal.SIGINT)
        return node.process.popen.poll() is not None

    wait_until(interrupt_again, "the node to end")
    assert node.process.stop() == 0


def test_services_answer_in_mid_solve_and_transitions_do_not_wait_for_it(start_node):
    node = start_node("clipper_node", "clipper")
    solve = start_long_solve(node)
    assert node.state() == "active"
    assert node.set_parameter("queue_length", 3).successful
    assert node.change_state("deactivate")
    # Only a solve that had not ended by then is refused.
    wait_until(solve.done, "the caller's refusal")
    assert solve.result().registration.reason == "dropped: the node was deactivated"
    assert node.change_state("cleanup")
    assert node.process.stop(timeout=5) == 0


def test_what_deactivating_discards_is_not_published_later(start_node, probe, scan_pair):
    node = start_node("clipper_node", "clipper")
    answers = probe.listen(Registration, f"{node.name}/registration")
    requests = [RegisterScans.Request(pair=scan_pair(id=number)) for number in range(9)]
    calls = [
        probe.call_async(RegisterScans, f"{node.name}/register_scans", one) for one in requests
    ]
    wait_until(calls[0].done, "the first answer")
    assert node.change_state("deactivate")
    wait_until(lambda: all(call.done() for call in calls), "an answer to every call")
    solved = [number for number, call in enumerate(calls) if call.result().registration.accepted]

    assert node.change_state("activate")
    node.call(RegisterScans, "register_scans", pair=scan_pair(id=99))
    wait_until(lambda: 99 in [one.id for one in answers], "the next answer")
    assert [one.id for one in answers] == [*solved, 99]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_node_without_waiting_for_the_solve(start_node, probe, how):
    node = start_node("clipper_node", "clipper")
    answers = probe.listen(Registration, f"{node.name}/registration")
    solve = start_long_solve(node)
    assert node.process.stop(how, timeout=5) == 0
    wait_until(solve.done, "the caller's refusal")
    assert solve.result().registration.reason.startswith("dropped")
    assert not answers


def test_fifty_cycles_leak_no_thread_and_no_publisher(start_node, probe, scan_pair):
    node = start_node("clipper_node", "clipper", {"autostart": False})
    namespace = node.name.rpartition("/")[0]

    def cycle(solve):
        assert node.change_state("configure")
        assert node.change_state("activate")
        if solve:
            assert node.call(
                RegisterScans, "register_scans", pair=scan_pair()
            ).registration.accepted
        assert node.change_state("deactivate")
        assert node.change_state("cleanup")

    def topics():
        ask = probe.node.get_publisher_names_and_types_by_node
        ask_too = probe.node.get_subscriber_names_and_types_by_node
        return {name for each in (ask, ask_too) for name, _ in each("clipper", namespace)}

    cycle(solve=True)
    threads = node.process.status("Threads")
    for number in range(50):
        cycle(solve=number % 25 == 24)
    assert node.process.status("Threads") <= threads
    of_any_node = {"/rosout", "/parameter_events", f"{node.name}/transition_event"}
    wait_until(lambda: topics() == of_any_node, "the topics to go")


@needs_numba
def test_the_first_compile_is_announced_and_can_be_interrupted(start_node, tmp_path):
    node = start_node(
        "clipper_node", "clipper", environment={"NUMBA_CACHE_DIR": str(tmp_path)}, wait=False
    )
    node.process.wait_for_log("compiling the kernels")
    assert node.process.stop(timeout=10) == 0
    assert "]: active" not in node.process.log


@needs_numba
def test_no_kernel_is_compiled_or_loaded_while_active(start_node, scan_pair):
    node = start_node("clipper_node", "clipper", environment={"NUMBA_DEBUG_CACHE": "1"})
    for features in ("keypoints", "patches", "planes"):
        assert node.set_parameter("features", features).successful
        assert node.call(RegisterScans, "register_scans", pair=scan_pair()).registration.inliers
    node.process.stop()
    before, after = node.process.log.split("]: active")
    assert "[cache]" in before
    assert "[cache]" not in after


def test_without_numba_and_a_home_folder_the_node_says_so_once_and_works(start_node, scan_pair):
    environment = {"CLIPPER_ROS_KERNELS": "numpy", "HOME": "/proc/none", "ROS_LOG_DIR": ""}
    node = start_node("clipper_node", "clipper", environment=environment)
    assert all(map(node.change_state, ["deactivate", "cleanup", "configure", "activate"]))
    assert node.call(RegisterScans, "register_scans", pair=scan_pair()).registration.accepted
    assert node.diagnostics()["kernels"] == "numpy"
    assert node.diagnostics()["why_numpy"] == "CLIPPER_ROS_KERNELS is numpy"
    assert node.process.log.count("the slower NumPy kernels run") == 1
