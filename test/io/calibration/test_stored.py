"""The calibration file: as we write it, and as people edit it."""

import re

import pytest
import yaml

from clipper_ros import InputError
from clipper_ros import simulation as sim
from clipper_ros.report.calibration.joints import Joint
from clipper_ros.report.calibration.stored import StoredRig, read_rig, write_rig
from clipper_ros.workflows.calibration import Calibration, Mounting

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


def test_a_correction_keeps_the_sensors_that_were_refused():
    moved = Mounting(accepted=True, reason="", T_target_source=sim.pose(2), scenes=1)
    refused = Mounting(accepted=False, reason="degenerate: a floor")
    frames = {"/t": "top", "/l": "left", "/r": "arrière"}
    calibration = Calibration("/t", {"/l": moved, "/r": refused})
    left = Joint("top", "left", (2, 0, 0, 0, 0, 0))
    assert RIG.corrected(calibration, frames).joints == (left, RIG.joints[1])
    assert RIG.corrected(Calibration("/t", {"/l": refused}), frames) is RIG
    (only,) = RIG.corrected(calibration, {**frames, "/t": "roof"}).joints
    assert (only.parent, only.child) == ("roof", "left")
