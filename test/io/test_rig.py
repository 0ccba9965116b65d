"""A joint as URDF and as a command, and the file: as we write it, and as people edit it."""

import math
import re
import shlex
from xml.etree import ElementTree

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros import InputError
from clipper_ros import simulation as sim
from clipper_ros.io.rig import Joint, StoredRig, read_rig, write_rig
from clipper_ros.io.tables.poses import pose_matrix

ANGLES = st.floats(-math.pi, math.pi) | st.sampled_from([math.pi / 2, -math.pi / 2])
NAMES = st.text(st.sampled_from("ab0 '\"<&>$;`\\#é"), min_size=1)
POSE = (0.5, -1.25, 1e-6, 0.1, -0.2, 3.0)
RIG = StoredRig((Joint("top", "left", POSE), Joint("top", "arrière", (0.0,) * 6)))


@pytest.fixture
def file(tmp_path):
    write_rig(tmp_path / "rig.yaml", RIG)
    return tmp_path / "rig.yaml"


@pytest.mark.parametrize("name", ["no", "010", "1e3", "1,5", "null", "a: b", "#x", "12:30", "<<"])
def test_frame_names_stay_text_for_us_and_for_any_reader(file, name):
    for joint in (Joint(name, "left", POSE), Joint("top", name, POSE)):
        write_rig(file, StoredRig((joint,)))
        assert read_rig(file).joints == (joint,)
        plain = yaml.safe_load(file.read_text())
        assert (plain["target_frame"], *plain["sensors"]) == (joint.parent, joint.child)
        assert plain["sensors"][joint.child]["z"] == 1e-6


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(r"\xE8", "è").encode("cp1252"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.replace("  ", "\t").encode(),
        lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text).encode(),
        lambda text: re.sub("yaw|sensors|format_version", lambda m: m[0].upper(), text).encode(),
        lambda text: text.replace("0.5", "'0.5'").encode(),
        lambda text: f"{text}added_by_a_later_release: 1\n".encode(),
    ],
)
def test_habits_of_editors_change_nothing(file, save):
    file.write_bytes(save(file.read_text()))
    assert read_rig(file).joints == RIG.joints


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 1", "format_version: 2", "format_version is 2"),
        ("format_version: 1", "", "has no format_version"),
        ("pitch", "pich", "unknown name 'pich'; did you mean 'pitch'"),
        ("    yaw: 3.0\n", "", "sensor 'left' has no yaw"),
        ("yaw: 3.0", "yaw: 90", "give them in radians"),
        ("yaw: 3.0", "yaw: .nan", "finite"),
        ("yaw: 3.0", "yaw: 3.0\n    YAW: 1.0", "twice"),
        ("x: 0.5", "x: 50 cm", "x of sensor 'left' is '50 cm'"),
        ("x: 0.5", "x:", "x of sensor 'left' is None"),
        ("target_frame: top", "target_frame: left", "2 sensors have the frame 'left'"),
        ("target_frame: top", "target_frame:", "give a name"),
        ("  left:", "  left:\n  right:", "sensor 'left' must have the lines x, y, z"),
    ],
)
def test_a_mistake_is_named_with_the_file(file, old, new, message):
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"rig.yaml: .*{message}"):
        read_rig(file)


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
