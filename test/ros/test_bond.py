"""The bond: its messages, and the three nodes under Nav2's real lifecycle manager."""

import importlib.util
import signal

import pytest
from ament_index_python.packages import get_packages_with_prefixes
from std_srvs.srv import Trigger

from clipper_ros.ros.harness import Process, wait_until
from clipper_ros.ros.harness.probe import Remote

HAS_BOND = importlib.util.find_spec("bond") is not None
MANAGER = get_packages_with_prefixes().get("nav2_lifecycle_manager")
MANAGED = {"autostart": False, "bond_heartbeat_period": 0.1}


@pytest.mark.skipif(HAS_BOND, reason="this ROS has bond")
def test_without_the_package_a_bond_is_refused_with_a_message(start_node):
    node = start_node("clipper_node", "clipper", MANAGED)
    assert not node.change_state("configure")
    node.process.wait_for_log("a bond needs the package bond")
    assert node.set_parameter("bond_heartbeat_period", 0.0).successful
    assert node.change_state("configure")


@pytest.mark.skipif(not HAS_BOND, reason="this ROS has no bond")
def test_each_activation_is_one_bond_that_ends_with_it(start_node, probe):
    from bond.msg import Status

    node = start_node("clipper_node", "clipper", MANAGED)
    assert node.change_state("configure")
    heard = probe.listen(Status, f"{node.name.rpartition('/')[0]}/bond")
    instances = set()
    for _ in range(2):
        assert node.change_state("activate")
        wait_until(lambda: len(heard) > 1, "two heartbeats")
        assert node.change_state("deactivate")
        wait_until(lambda: not heard[-1].active, "the bond's end")
        assert all(each.active and each.id == "clipper" for each in heard[:-1])
        instances |= {each.instance_id for each in heard}
        heard.clear()
    assert len(instances) == 2


@pytest.mark.skipif(not MANAGER, reason="this ROS has no nav2_lifecycle_manager")
def test_the_manager_of_nav2_starts_the_nodes_and_misses_one_that_dies(start_node, probe):
    names = ["clipper", "loop_closure", "calibration"]
    nodes = [start_node(f"{name}_node", name, MANAGED, namespace="nav") for name in names]
    command = [f"{MANAGER}/lib/nav2_lifecycle_manager/lifecycle_manager", "--ros-args"]
    command += ["-r", "__ns:=/nav", "-p", "autostart:=true", "-p", f"node_names:={names}"]
    with Process(command) as process:
        process.wait_for_log("Managed nodes are active")
        assert Remote(probe, "/nav/lifecycle_manager", process).call(Trigger, "is_active").success
        assert [node.state() for node in nodes] == ["active"] * 3
        nodes[1].process.stop(signal.SIGKILL)
        process.wait_for_log("SERVER loop_closure IS DOWN")
        process.stop(signal.SIGKILL)  # It would wait for the dead node for good.
