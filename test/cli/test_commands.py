"""`clipper-ros register` and `align`, from the command line to the exit status."""

import dataclasses
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import simulation as sim
from clipper_ros.cli import align
from clipper_ros.cli.arguments import parse_pose
from clipper_ros.cli.main import build_parser

ROOT = Path(__file__).resolve().parents[2]
POSE = sim.pose(3, -2, 0.5, roll=0.2, pitch=-0.1, yaw=2)


def landmarks(kind, points, axes):
    areas = np.linspace(2, 30, len(points))
    return {
        "planes": np.c_[axes, -np.sum(axes * points, axis=1)],
        "patches": np.c_[axes, points, areas],
        "lines": np.c_[points, axes],
        "point-normals": np.c_[points, axes],
    }.get(kind, points)


def save_views(kind, points=None, axes=None):
    """Save a.csv and b.csv, the second moved by POSE and with its rows reversed."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-20, 20, (15, 3)) if points is None else points
    axes = rng.normal(size=points.shape) if axes is None else axes
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    moved = landmarks(kind, points @ POSE[:3, :3].T + POSE[:3, 3], axes @ POSE[:3, :3].T)
    np.savetxt("a.csv", landmarks(kind, points, axes), delimiter=",")
    np.savetxt("b.csv", moved[::-1], delimiter=",")


def test_register_prints_json_and_draws(run):
    pytest.importorskip("matplotlib")
    source, target, truth = sim.street_pair()
    np.save("a.npy", source)
    np.savetxt("b.xyz", target)
    status, out, _ = run("register a.npy b.xyz --json --plot new/pair.png")
    result = json.loads(out)
    assert (status, result["accepted"], result["reason"]) == (0, True, "")
    np.testing.assert_allclose(result["T_target_source"], truth, atol=0.05)
    rows, columns = np.transpose(result["pairs"])
    gaps = source[rows] @ truth[:3, :3].T + truth[:3, 3] - target[columns]
    assert np.median(np.linalg.norm(gaps, axis=1)) < 1
    assert Path("new/pair.png").read_bytes().startswith(b"\x89PNG")


def test_a_refusal_has_status_1_and_its_reason(run):
    np.save("a.npy", np.eye(3))
    status, out, _ = run("register a.npy a.npy --voxel-size 0.5 --features patches")
    assert status == 1
    assert out.startswith("refused: too_few_points: ")


@pytest.mark.parametrize("kind", align.KINDS)
def test_align_finds_the_pose_of_each_kind(run, kind):
    save_views(kind)
    np.savetxt("pairs.txt", [(n, m) for n in range(15) for m in (14 - n, (20 - n) % 15)])
    status, out, _ = run(f"align a.csv b.csv --kind {kind} --pairs pairs.txt --json")
    result = json.loads(out)
    assert status == 0
    np.testing.assert_allclose(result["T_target_source"], POSE, atol=1e-3)
    assert sorted(result["pairs"]) == [[n, 14 - n] for n in range(15)]


@pytest.mark.parametrize("kind", ["planes", "lines"])
def test_planes_and_lines_are_drawn_where_the_pose_brings_them_together(run, kind, monkeypatch):
    drawn = []
    monkeypatch.setattr(align, "draw", lambda *arguments: drawn.extend(arguments))
    pytest.importorskip("matplotlib")
    save_views(kind)
    np.savetxt("b.csv", np.loadtxt("b.csv", delimiter=",")[:12])
    run(f"align a.csv b.csv --kind {kind} --plot pair.png")
    moved = drawn[0] @ POSE[:3, :3].T + POSE[:3, 3]
    np.testing.assert_allclose(moved[::-1][:12], drawn[1], atol=0.01)


def test_a_guess_settles_a_tie(run):
    save_views("planes", np.diag([4.0, 5, 6]), np.eye(3))
    assert run("align a.csv b.csv --kind planes")[0] == 1
    status, out, _ = run("align a.csv b.csv --kind planes --json --guess", "3 -2 0 0.1 0 2.1")
    assert status == 0
    np.testing.assert_allclose(json.loads(out)["T_target_source"], POSE, atol=1e-3)


@pytest.mark.parametrize("quoted", [False, True])
def test_the_verticals_settle_a_tie(run, quoted):
    save_views("planes", np.diag([4.0, 5, 6]), np.eye(3))
    line = "align a.csv b.csv --kind planes --signed --json"
    assert run(line)[0] == 1
    up = [f"{value:.3f}" for value in (0, 0, -1, *-9.81 * POSE[:3, 2])]
    status, out, _ = run(f"{line} --up", *([", ".join(up)] if quoted else up))
    assert status == 0
    np.testing.assert_allclose(json.loads(out)["T_target_source"], POSE, atol=1e-3)


def test_a_bare_up_is_z_in_both_views(run):
    np.savetxt("a.csv", np.c_[np.eye(3), [4, 5, 6]], delimiter=",")
    assert run("align a.csv a.csv --kind planes --signed")[0] == 1
    status, out, _ = run("align a.csv a.csv --up --kind planes --signed --json")
    assert status == 0
    np.testing.assert_allclose(json.loads(out)["T_target_source"], np.eye(4), atol=1e-3)


def test_patches_are_drawn_as_patches(run):
    pytest.importorskip("matplotlib")
    save_views("patches")
    assert run("align a.csv b.csv --kind patches --plot pair.svg")[0] == 0
    assert "PolyCollection" in Path("pair.svg").read_text()


def test_tolerances_reach_the_invariant(run):
    save_views("points")
    noise = np.random.default_rng(1).normal(0, 0.3, (15, 3))
    np.savetxt("b.csv", np.loadtxt("b.csv", delimiter=",") + noise)
    assert run("align a.csv b.csv --kind points")[0] == 1
    assert run("align a.csv b.csv --kind points --sigma 0.5 --epsilon 1.3")[0] == 0


def test_every_field_of_every_invariant_is_an_option():
    fields = {field.name for kind in align.KINDS.values() for field in dataclasses.fields(kind)}
    assert fields == {*align.TOLERANCES, *align.SWITCHES}


@pytest.mark.parametrize("text", ["1 2 3 0 0 1.5707963", "[1, 2, 3, 0, 0, .70711, .70711]"])
def test_a_pose_on_the_command_line(text):
    np.testing.assert_allclose(parse_pose(text), sim.pose(1, 2, 3, yaw=np.pi / 2), atol=1e-6)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("regster a.csv b.csv", "did you mean 'register'"),
        ("register a.csv b.csv --voxel_size 1", "did you mean '--voxel-size'"),
        ("register a.csv b.csv --voxel-size nan", "no number above zero"),
        ("register a.csv absent.pcd", "absent.pcd: cannot be read"),
        ("register a.csv b.csv --plot pair.gif", "must end in .png"),
        ("register a.csv b.csv --guess 1,2,3", "is no pose"),
        ("register a.csv b.csv --guess 1,2,3,0,0,90", "radians"),
        ("register a.csv b.csv --guess a.csv", "a.csv: the rows have 3 columns"),
        ("align a.csv b.csv --knid points", "did you mean '--kind'"),
        ("align a.csv b.csv --kind plane", "did you mean 'planes'"),
        ("align a.csv b.csv --kind planes", "give 'nx ny nz d'"),
        ("align a.csv b.csv --kind points --signed", "--signed does not apply to points"),
        ("align a.csv b.csv --kind points --pairs pairs.txt", "row 15 of target"),
        ("align a.csv b.csv --kind points --up 0 0 1", "--up 0 0 1 is not two directions; give"),
        ("align a.csv b.csv --kind points --up 0 0 1 0 0 0", "neither of them zero"),
        ("align a.csv b.csv --kind points --up 0 0 1 0 0 nan", "is not two directions"),
        ("align a.csv b.csv --kind points --up z", "no numbers if z is up in both"),
    ],
)
def test_a_mistake_has_status_2_and_a_message(run, line, cause):
    save_views("points")
    Path("pairs.txt").write_text("0 15\n")
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert cause in err


def test_a_picture_that_cannot_be_saved_loses_no_result(run):
    pytest.importorskip("matplotlib")
    save_views("points")
    status, out, err = run("align a.csv b.csv --kind points --plot a.csv/pair.png")
    assert status == 2
    assert out.startswith("accepted")
    assert "cannot be written" in err


@pytest.mark.parametrize(
    ("module", "line"), [("matplotlib", "a.csv --plot pair.png"), ("laspy", "map.las")]
)
def test_a_missing_package_comes_with_the_line_that_installs_it(run, monkeypatch, module, line):
    save_views("points")
    Path("map.las").write_bytes(b"LASF")
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = run(f"register a.csv {line}")
    assert status == 2
    assert f"pip install '{module}" in err


def test_a_closed_pipe_is_no_error(run, tmp_path):
    save_views("points")
    reader, writer = os.pipe()
    os.close(reader)
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    command = [sys.executable, "-m", "clipper_ros.cli", "align", *files, "--kind", "points"]
    done = subprocess.run(command, cwd=ROOT, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert done.returncode == 0
    assert b"Error" not in done.stderr


def test_starting_loads_nothing_heavy():
    code = "import sys, clipper_ros.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numba", "scipy", "matplotlib", "rosbags", "laspy", "gtsam"} & set(loaded)


@pytest.mark.parametrize("command", ["register", "align", "calibrate", "loops"])
def test_the_manual_has_every_option(command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    options = set(re.findall(r"--[a-z-]*[a-z]", capsys.readouterr().out.partition("\n\n")[0]))
    assert options & {"--json", "--out"}
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert options <= set(re.findall(r"`(--[a-z-]+)", manual))
