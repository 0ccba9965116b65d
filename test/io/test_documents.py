"""YAML as people type it, and names as they misspell them."""

import numpy as np
import pytest
import yaml

from clipper_ros import InputError
from clipper_ros.io.documents import check_version, read_yaml, to_yaml
from clipper_ros.io.spelling import check_names

TYPED = "# Prüfstand\nrig:\n  frame: tür\n  height: 0.5\n  step: 1e-3\n  live: True\n"


@pytest.mark.parametrize(
    "contents",
    [
        *(TYPED.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        TYPED.replace("\n", "\r\n\r\n"),
        TYPED.replace("  ", "\t").replace(": ", ":\t"),
        TYPED.replace("  ", "\t", 1),
        TYPED.replace("0.5", "0,5"),
    ],
)
def test_settings_as_an_editor_saved_them(saved, contents):
    rig = {"frame": "tür", "height": 0.5, "step": 0.001, "live": True}
    assert read_yaml(saved("rig.yaml", contents)) == {"rig": rig}


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: 'a' is given twice"),
        ("a: 1,250\n", "line 1: 1,250 is ambiguous"),
        ("a:\n  b:\n\tc: 2\n", "width of a tab"),
        ("My rig\na: 1\n", "line 2: .* start titles with #"),
        ("- 1\n", "no settings"),
        ("a: !!python/name:os.getcwd\n", "not valid YAML"),
        ("a: " + "[" * 700, "not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_doubtful_settings_are_refused_with_the_reason(saved, contents, cause):
    with pytest.raises(InputError, match=cause):
        read_yaml(saved("rig.yaml", contents))


def test_frame_names_stay_text_for_any_reader(tmp_path):
    frames = ["no", "010", "12", "1e3", "1,5", "null", "tRue", "a: b", "#1", "2024-01-01", "a\tb"]
    document = {"frames": frames, "by_frame": dict.fromkeys(frames, 1), "step": 1e-9}
    text = to_yaml({**document, "xyz": np.arange(3.0)}, title="A\nrig")
    (path := tmp_path / "rig.yaml").write_text(text)
    assert read_yaml(path) == yaml.safe_load(path.read_text()) == {**document, "xyz": [0, 1, 2]}


def test_unquoted_names_that_yaml_would_turn_into_values_stay_text(saved):
    assert read_yaml(saved("rig.yaml", "1: [no, on, 010, 1_2]")) == {
        "1": ["no", "on", "010", "1_2"]
    }


def test_another_format_version_is_refused():
    check_version({"format_version": 1}, 1)
    with pytest.raises(InputError, match="format_version is 2"):
        check_version({"format_version": 2}, 1)


@pytest.mark.parametrize(
    ("name", "hint"),
    [("VoxelSize", "did you mean 'voxel_size'"), ("colour", "choose from voxel_size, features")],
)
def test_a_misspelt_setting_gets_a_suggestion(name, hint):
    with pytest.raises(InputError, match=f"unknown setting '{name}'; {hint}"):
        check_names(["features", name], ["voxel_size", "features"])
