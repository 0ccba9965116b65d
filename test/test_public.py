"""Programs written against a release keep working, and the files that it stored keep opening."""

import dataclasses
import inspect
import json
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from clipper_ros import Registration
from clipper_ros.cli.main import build_parser, main
from clipper_ros.io.loop_closure import read_closures
from clipper_ros.io.results import read_transform
from clipper_ros.io.rig import read_rig
from clipper_ros.simulation import SPINNING_16, pose, street_pair
from clipper_ros.workflows.calibration import Calibrator, DriveCalibrator, SceneCollector
from clipper_ros.workflows.loop_closure import LoopCloser

ROOT = Path(__file__).resolve().parents[1]
FORMATS = ROOT / "test/formats"
LINES = (ROOT / "test/public.txt").read_text().splitlines()[1:]
FLAGS = [line.split()[1:] for line in LINES if line.startswith("clipper-ros ")]
FILES = [line.split() for line in LINES if re.match(r"\w+/", line)]
NAMES = [line for line in LINES if re.match(r"[\w.]+(\(|$)", line)]


def test_every_line_is_checked():
    assert len(FLAGS) + len(FILES) + len(NAMES) == len(LINES)


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_a_name_takes_what_it_took(line):
    name, _, released = line.partition("(")
    if name.startswith("ros."):
        pytest.importorskip("clipper_ros.msg", reason="ROS is not set up")
    thing = pkgutil.resolve_name(f"clipper_ros.{name}")
    if not released:
        return
    now = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    kept = [p for p in now if re.search(rf"(^|, ){p.name}\b", released)]
    added = [p for p in now if p not in kept]
    # An argument may gain a default, and a new one must have one and displace none.
    required = re.findall(r"(?:^|, )(\w+)(?=[,)])", released)
    bare = [p.replace(annotation=p.empty) for p in kept]
    bare = [p.replace(default=p.empty) if p.name in required else p for p in bare]
    assert str(inspect.Signature(bare)) == f"({released}"
    assert all(p.default is not p.empty for p in added)
    positional = [p for p in kept if p.kind is not p.KEYWORD_ONLY]
    assert now[: len(positional)] == positional


def test_objects_keep_their_attributes():
    closer = LoopCloser()
    keyframe = closer.add(street_pair(0, SPINNING_16)[0], pose(1), stamp_ns=5)
    assert (keyframe.id, keyframe.stamp_ns, keyframe.position.tolist()) == (0, 5, [1, 0, 0])
    assert np.array_equal(keyframe.pose, keyframe.odometry_pose)
    assert (keyframe.range > 1, keyframe.step_covariance.shape) == (True, (6, 6))
    assert closer.latest_jump is None
    assert set(closer.counts()) >= {
        *("scans", "skipped_scans", "keyframes", "submaps", "skipped_submaps", "stored_submaps"),
        *("closures", "unconfirmed", "contradicted", "retracted", "registrations", "jumps"),
    }
    driving = DriveCalibrator("a")
    assert (driving.stretches, driving.scene) == (0, {})
    assert Calibrator("a", ["b"]).scenes == SceneCollector("ab").moves == 0


def test_the_cause_is_the_first_word_of_the_reason():
    assert Registration(accepted=False, reason="no_match: see: this").cause == "no_match"
    assert Registration(accepted=True, reason="").cause == ""


@pytest.mark.parametrize("words", FLAGS, ids=lambda words: words[0])
def test_a_command_keeps_its_flags(words, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([words[0], "--help"])
    assert set(words[1:]) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("words", FILES, ids=lambda words: words[0])
def test_messages_are_frozen_and_parameters_stay(words):
    text = (ROOT / words[0]).read_text()
    if words[0].startswith("config"):
        assert set(words[1:]) <= set(yaml.safe_load(text)["/**"]["ros__parameters"])
    else:
        assert re.sub("#.*", "", text).split() == words[1:]


def test_results_and_calibrations_of_version_1_open():
    assert np.allclose(read_transform(FORMATS / "registration_v1.json"), pose(1, 2, 3, yaw=0.5))
    stored = json.loads((FORMATS / "registration_v1.json").read_text())
    assert set(stored) - {"format_version"} <= {f.name for f in dataclasses.fields(Registration)}
    (joint,) = read_rig(FORMATS / "calibration_v1.yaml").joints
    assert (joint.parent, joint.child, joint.pose[0]) == ("top", "left", 5.142486)
    assert np.allclose(read_transform(FORMATS / "calibration_v1.json"), joint.matrix(), atol=1e-5)
    closures = read_closures(FORMATS / "closures_v1.json")
    assert (len(closures), closures[0].source, closures[0].target) == (5, 52, 2)
    assert closures[0].source_stamp_ns == 1_700_000_013_000_000_000


def test_a_map_of_version_1_gives_its_report_and_a_grid_in_the_format_that_it_gave(tmp_path):
    old_map = str(ROOT / "test/formats/map_v1.db")
    assert main(["merge", old_map, "--out", str(tmp_path)]) == 0
    assert (tmp_path / "merge.json").read_text() == (FORMATS / "merge_v1.json").read_text()
    grid = str(tmp_path / "grid_v1.yaml")
    assert main(["export", old_map, "--grid", grid, "--resolution", "1"]) == 0
    now, then = (yaml.safe_load(Path(e).read_text()) for e in (grid, FORMATS / "grid_v1.yaml"))
    assert now | {"origin": None} == then | {"origin": None}
    assert (tmp_path / "grid_v1.pgm").read_bytes().startswith(b"P5\n")
    assert main(["info", old_map]) == 0
