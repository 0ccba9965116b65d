"""The frames under which sensors are published."""

import pytest

from clipper_ros import InputError
from clipper_ros.workflows.calibration.frames import name_frames, obstacle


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
