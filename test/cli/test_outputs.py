"""No command loses a file: not an earlier result, not an input, not another program's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import read_map
from clipper_ros.io.rig import read_rig
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.simulation import SPINNING_16, pose, scan, street

ROOT = Path(__file__).resolve().parents[2]
OLD_MAP = ROOT / "test/formats/map_v1.db"
LOOPS = "loops scans --odometry odometry.tum --out site"
CALIBRATE = "calibrate --target scans/0.npy --save rig.yaml --source"
FOREIGN_CLOUD = (
    "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 1\n"
    "HEIGHT 1\nPOINTS 1\nDATA ascii\n1 2 3\n"
)


@pytest.fixture(autouse=True)
def drive(run):
    """Three scans of a street with their poses, and a folder with an earlier map."""
    poses, rng = [pose(2 * k, 0, 1.8) for k in range(3)], np.random.default_rng(0)
    Path("scans").mkdir()
    for k, T in enumerate(poses):
        np.save(f"scans/{k}.npy", scan(street(0), T, SPINNING_16, rng))
    write_tum("odometry.tum", np.arange(3), poses)
    Path("site").mkdir()
    shutil.copy(OLD_MAP, "site/map.db")


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.skipif(os.name != "posix", reason="it forks, and limits the size of files")
def test_kills_and_a_full_disk_lose_nothing():
    pytest.importorskip("matplotlib")
    line = "-m benchmarks.interruptions --trials 1 --only merge export calibrate"
    said = subprocess.check_output([sys.executable, *line.split()], cwd=ROOT, text=True)
    rows = [list(map(int, row.split("|")[2:-1])) for row in said.splitlines()[-3:]]
    assert [(runs, lost, succeeded) for runs, _, lost, succeeded in rows] == [(3, 0, 3)] * 3
    assert all(cut_short for _, cut_short, _, _ in rows)


@pytest.mark.parametrize("suffix", ["pcd", "ply", "las", "laz"])
def test_a_full_disk_is_an_error_in_every_format_of_cloud(tmp_path, suffix):
    pytest.importorskip("lazrs")
    program = (
        "import resource, numpy, clipper_ros.io.clouds.writers as writers\n"
        "points = numpy.random.default_rng(0).random((100_000, 3))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))\n"
        f"writers.write_cloud({str(tmp_path / f'cloud.{suffix}')!r}, lambda: iter([points]))"
    )
    said = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert "InputError" in said.stderr.splitlines()[-1]
    assert "make room" in said.stderr.splitlines()[-1]
    assert not list(tmp_path.glob("*cloud*"))


def test_a_merge_that_was_killed_as_it_kept_the_old_map_can_be_run_again(run):
    Path("site/map.previous.db").unlink(missing_ok=True)
    Path("site/map.previous.db").hardlink_to("site/map.db")
    before = Path("site/map.db").read_bytes()
    assert run("merge site/map.db --out site")[0] == 0
    assert Path("site/map.previous.db").read_bytes() == before


def test_the_old_map_is_rotated_only_by_a_run_that_succeeds(run):
    assert run(LOOPS)[0] == run(LOOPS)[0] == 0
    assert Path("site/map.previous.db").read_bytes() == OLD_MAP.read_bytes()
    for path in Path("scans").iterdir():
        np.save(path, np.ones((3, 3)))
    before = files()
    assert run(LOOPS)[0] == 2
    assert files() == before


def test_a_journal_that_has_outlived_its_map_does_not_spoil_the_next(run):
    program = (
        "import os, sqlite3; database = sqlite3.connect('site/map.db'); "
        "database.execute('PRAGMA cache_size = 1'); "
        "database.execute('UPDATE clouds SET points = zeroblob(99999)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
    journal = Path("site/map.db-journal").read_bytes()
    Path("site/map.db").unlink()
    assert run(LOOPS)[0] == 0
    assert read_map("site/map.db").locate(np.load("scans/1.npy")).accepted
    Path("node.db-journal").write_bytes(journal)
    with MapFile("node.db", as_writer=True) as store:
        assert store.save() == ""
    MapFile("node.db").close()


def test_a_folder_keeps_its_foreign_files_and_the_inputs_run_after_run(run):
    Path("site/map.db").unlink()
    Path("site/map.pcd").write_text(FOREIGN_CLOUD)
    os.utime("site/map.pcd", (0, 0))
    Path("site/graph.g2o").write_text("VERTEX_SE2 0 0 0 0\n")
    shutil.copy("odometry.tum", "site/corrected.tum")
    before = files()
    for _ in range(2):
        status, _, err = run("loops scans --odometry site/corrected.tum --out site")
        assert (status, err.count("is not written: another"), "it is an input" in err) == (0, 2, 1)
        assert before.items() < files().items()


def test_an_untitled_cloud_that_was_saved_with_its_map_is_replaced(run):
    Path("site/map.pcd").write_text(FOREIGN_CLOUD)
    assert run(LOOPS)[0] == 0
    assert Path("site/map.pcd").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("export site/map.db --grid rig.yaml", "is no grid"),
        ("export site/map.db --grid notes.yaml", "is no grid's image"),
        ("export notes.pcd --cloud notes.pcd", "is no cloud"),
        ("register scans/0.npy scans/1.npy --plot notes.png", "is no picture"),
        (
            "calibrate --target scans/0.npy --source scans/1.npy --save scans/1.npy",
            "no calibration",
        ),
        (
            "calibrate --target scans/0.npy --source scans/1.npy --save site/map.db",
            "no calibration",
        ),
        (f"{CALIBRATE} scans/1.npy", "has poses in 'top'"),
        ("merge site/map.previous.db --out site", "is an input"),
    ],
)
def test_a_file_of_another_kind_or_an_input_is_refused(run, line, said):
    shutil.copy(ROOT / "test/formats/calibration_v1.yaml", "rig.yaml")
    for name in ("notes.pgm", "notes.pcd", "notes.png", "site/map.previous.db"):
        shutil.copy(OLD_MAP, name)
    before = files()
    status, _, err = run(line)
    assert (status, said in err) == (2, True), err
    assert files() == before


def test_a_second_sensor_joins_the_first_in_its_file(run):
    assert run(f"{CALIBRATE} scans/1.npy --source-frame left")[0] == 0
    assert run(f"{CALIBRATE} scans/2.npy --source-frame right")[0] == 0
    found = {joint.child: round(joint.pose[0], 1) for joint in read_rig("rig.yaml").joints}
    assert found == {"left": 2.0, "right": 4.0}
    both = Path("rig.yaml").read_text()
    status, _, err = run(f"{CALIBRATE} scans/2.npy --source-frame left")
    assert (status, "kept as rig.previous.yaml" in err) == (0, True)
    assert Path("rig.previous.yaml").read_text() == both


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_names_that_are_not_utf8_serve_or_are_refused(run):
    odd = os.fsdecode(b"caf\xe9")
    assert run("loops scans --odometry odometry.tum --out", odd)[0] == 0
    assert run("merge --out", f"{odd}2", f"{odd}/map.db")[0] == 0
    assert run("export --cloud", f"{odd}.ply", "--grid", f"{odd}/a.yaml", f"{odd}2/map.db")[0] == 0
    assert run("localize scans/1.npy --map", f"{odd}2")[0] == 0
    status, _, err = run("export site/map.db --grid", f"{odd}.yaml")
    assert (status, "not UTF-8" in err) == (2, True)
