"""The frames under which sensors are published, and the joints that are stored."""

import pytest

from clipper_ros import InputError
from clipper_ros import simulation as sim
from clipper_ros.io.rig import Joint, StoredRig
from clipper_ros.workflows.calibration import Calibration, Mounting
from clipper_ros.workflows.calibration.joints import accepted_rig, name_frames, obstacle

RIG = StoredRig((Joint("top", "left", (0.5,) * 6), Joint("top", "arrière", (0.0,) * 6)))


def test_frames_of_their_own_are_kept():
    assert name_frames("/a", {"/a": "/top", "/b": "01"}, {}) == ({"/a": "top", "/b": "01"}, [])


@pytest.mark.parametrize("frame", ["livox", "/livox", "", " ", "bell\a"])
def test_a_shared_or_unusable_frame_gives_way_to_the_topic(frame):
    frames, (note,) = name_frames("/a", {"/a": "livox", "/livox/b": frame}, {})
    assert frames == {"/a": "livox", "/livox/b": "livox/b"}
    assert "set that as the frame id in its driver" in note


def test_a_chosen_frame_wins_but_must_be_unique():
    same = {"/a": "livox", "/b": "livox"}
    assert name_frames("/a", same, {"/b": "left"}) == ({"/a": "livox", "/b": "left"}, [])
    with pytest.raises(InputError, match="2 sensors have the frame 'livox'"):
        name_frames("/a", same, {"/b": "livox"})


def test_a_link_may_make_neither_a_second_parent_nor_a_loop():
    parents = {"top": "mast", "mast": "base", "left": "base", "x": "y", "y": "x"}
    assert "already has the parent 'base'" in obstacle(parents, "top", "left")
    assert "already hangs below 'base'" in obstacle(parents, "top", "base")
    assert not obstacle(parents, "top", "right")
    assert not obstacle(parents, "x", "right")


def test_a_correction_keeps_the_sensors_that_were_refused():
    moved = Mounting(accepted=True, reason="", T_target_source=sim.pose(2), scenes=1)
    refused = Mounting(accepted=False, reason="degenerate: a floor")
    frames = {"/t": "top", "/l": "left", "/r": "arrière"}
    calibration = Calibration("/t", {"/l": moved, "/r": refused})
    left = Joint("top", "left", (2, 0, 0, 0, 0, 0))
    assert RIG.updated(accepted_rig(calibration, frames)).joints == (left, RIG.joints[1])
    assert RIG.updated(accepted_rig(Calibration("/t", {"/l": refused}), frames)) is RIG
    (only,) = RIG.updated(accepted_rig(calibration, {**frames, "/t": "roof"})).joints
    assert (only.parent, only.child) == ("roof", "left")
