"""A joint as URDF and as a command."""

import math
import shlex
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros import simulation as sim
from clipper_ros.io.tables.poses import pose_matrix
from clipper_ros.report.calibration.joints import Joint

ANGLES = st.floats(-math.pi, math.pi) | st.sampled_from([math.pi / 2, -math.pi / 2])
NAMES = st.text(st.sampled_from("ab0 '\"<&>$;`\\#é"), min_size=1)


@settings(derandomize=True, deadline=None)
@given(ANGLES, ANGLES, ANGLES)
def test_the_angles_give_the_rotation_back_even_when_looking_straight_up(roll, pitch, yaw):
    T = sim.pose(1, -2, 3, roll=roll, pitch=pitch, yaw=yaw)
    assert pose_matrix(Joint.from_matrix("a", "b", T).pose, "") == pytest.approx(T, abs=3e-6)


@settings(derandomize=True, deadline=None)
@given(NAMES, NAMES)
def test_names_and_numbers_survive_an_xml_parser_and_a_shell(parent, child):
    joint = Joint(parent, child, (1.0, -2.0, 1e-6, 0.1, 0.2, -3.0))
    element = ElementTree.fromstring(joint.as_urdf())
    assert [element.find(end).get("link") for end in ("parent", "child")] == [parent, child]
    assert element.find("origin").attrib == {
        "xyz": "1.000000 -2.000000 0.000001",
        "rpy": "0.100000 0.200000 -3.000000",
    }
    words = shlex.split(joint.as_command(), comments=True)[4:]
    options = dict(zip(words[::2], words[1::2], strict=True))
    assert (options["--frame-id"], options["--child-frame-id"]) == (parent, child)
    assert (options["--y"], options["--pitch"]) == ("-2.000000", "0.200000")
