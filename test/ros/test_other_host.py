"""The node and a client on two hosts: network namespaces, joined to each other and nothing else."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from clipper_ros.ros.harness import Process, node_command
from clipper_ros.ros.harness.probe import COMPILE_TIMEOUT

CLIENT = """
from clipper_ros.msg import ScanPair
from clipper_ros.ros.conversions import to_cloud
from clipper_ros.ros.harness.probe import Probe
from clipper_ros.simulation import street_pair
from clipper_ros.srv import RegisterScans
from std_msgs.msg import Header

source, target = (to_cloud(points, Header(frame_id="lidar")) for points in street_pair()[:2])
request = RegisterScans.Request(pair=ScanPair(id=42, source=source, target=target))
with Probe() as probe:
    answer = probe.call(RegisterScans, "/clipper/register_scans", request).registration
print("answer", answer.id, answer.accepted)
"""
# Discovery may leave each host here: all it can reach is the other one.
OVER_THE_WIRE = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
}


def ip(arguments):
    return subprocess.run(["ip", *arguments.split()], check=True, capture_output=True).stdout


@pytest.fixture
def hosts():
    if not shutil.which("ip"):
        pytest.skip("making network namespaces needs the ip command, from iproute2")
    names = [f"clipper_ros_{os.getpid()}_{role}" for role in ("robot", "client")]
    with ExitStack() as made:
        try:
            for name in names:
                ip(f"netns add {name}")
                made.callback(ip, f"netns delete {name}")
            ip(f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces: {error.stderr.decode().strip()}")
        for number, name in enumerate(names, 1):
            ip(f"-n {name} address add 192.0.2.{number}/24 dev wire")
            ip(f"-n {name} link set lo up")
            ip(f"-n {name} link set wire up")
        yield names


def test_a_client_on_another_host_gets_its_answer(hosts, street):
    on_robot, on_client = (["ip", "netns", "exec", name] for name in hosts)
    with Process([*on_robot, *node_command("clipper_node")], OVER_THE_WIRE) as node:
        node.wait_for_log("]: active", COMPILE_TIMEOUT)
        with Process([*on_client, sys.executable, "-c", CLIENT], OVER_THE_WIRE) as client:
            client.wait_for_log("answer 42 True")
    (wire,) = json.loads(ip(f"-n {hosts[0]} -json -statistics link show wire"))
    assert wire["stats64"]["rx"]["bytes"] > street[0].nbytes + street[1].nbytes
