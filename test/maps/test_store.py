"""map.db, and the cache of what was described."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import InputError, read_map
from clipper_ros.maps import cache
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.workflows.mapping.session import Session

VERSION_1 = Path(__file__).parents[1] / "formats/map_v1.db"


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "map.db"))


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def test_version_1_opens_whole(path):
    with MapFile(path) as store:
        atlas = Atlas(store)
        places = atlas.submaps(atlas.main())
        clouds = [place.points() for place in places]
        scans = store.scans(1)
    assert atlas.parts() == [[0, 1]]
    assert (len(places), len(atlas.closures([0, 1]))) == (5, 2)
    assert sum(map(len, clouds)) == 24911
    assert np.allclose(atlas.poses(places)[-1, :3, 3], [3.9957, 0.9976, 1.7926], atol=1e-3)
    assert scans["stamp_ns"][-1] == 1_700_000_104_000_000_000
    assert len(read_map(path).overview()) > 5000
    assert path.read_bytes() == VERSION_1.read_bytes()


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[int(at * len(data))] ^= 0x10
    path.write_bytes(data)


FAULTS = {
    "cut": (lambda path: path.write_bytes(path.read_bytes()[:-9000]), "damaged"),
    "a flipped bit": (lambda path: flip(path, 0.8), "damaged"),
    "a moved place": (lambda path: run_sql(path, "UPDATE places SET session = 5"), "damaged"),
    "a lost cloud": (lambda path: run_sql(path, "DELETE FROM clouds WHERE id = 1"), "missing"),
    "a trigger": (
        lambda path: run_sql(path, "CREATE TRIGGER t AFTER INSERT ON poses BEGIN SELECT 1; END"),
        "tables",
    ),
    "newer": (lambda path: run_sql(path, "PRAGMA user_version = 2"), "update clipper_ros"),
    "foreign": (lambda path: run_sql(path, "PRAGMA application_id = 0"), "no map of clipper_ros"),
    "text": (lambda path: path.write_text("my notes"), "no map of clipper_ros"),
}


@pytest.mark.parametrize(("spoil", "said"), FAULTS.values(), ids=FAULTS)
def test_an_unsound_file_is_refused_and_left_as_it_is(path, spoil, said):
    spoil(path)
    before = path.read_bytes()
    for opening in (read_map, lambda path: MapFile(path, as_writer=True)):
        with pytest.raises(InputError, match=f"map.db: .*{said}"):
            opening(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_damage_anywhere_is_refused_or_harmless(path):
    def contents():
        with MapFile(path) as store:
            places, links = store.graph()
            clouds = [place.points().tobytes() for place, _ in places]
            return clouds, [pose.tobytes() for _, pose in places], len(links)

    whole, refused = contents(), 0
    for at in np.random.default_rng(0).random(150) ** 3:
        flip(path, at)
        try:
            assert contents() == whole
        except InputError:
            refused += 1
        flip(path, at)
    assert refused > 40


def test_a_map_has_one_writer_and_any_readers(path):
    refused = pytest.raises(InputError, match="another process is writing")
    with MapFile(path, as_writer=True), MapFile(path), refused:
        MapFile(path, as_writer=True)
    MapFile(path, as_writer=True).close()


def test_the_lock_is_not_on_the_database_and_leaves_nothing_behind(path):
    fcntl = pytest.importorskip("fcntl")
    with MapFile(path, as_writer=True), path.open("rb") as handle:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert list(path.parent.iterdir()) == [path]


def test_sqlite_gets_only_the_path_by_position_and_its_type_errors_are_ours(path, monkeypatch):
    """Python 3.15 takes nothing else by position."""
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda name, /, **options: connect(name, **options))
    MapFile(path).close()
    monkeypatch.setattr(sqlite3, "connect", lambda: None)
    with pytest.raises(TypeError):
        MapFile(path)


def test_a_reader_is_named_and_cannot_keep_the_last_changes_out(path, second_drive):
    with closing(sqlite3.connect(path)) as reader, MapFile(path, as_writer=True) as store:
        reader.execute("BEGIN").execute("SELECT * FROM poses").fetchall()
        session = Session(Atlas(store))
        session.closer.add(second_drive.clouds[0], second_drive.poses[0])
        session.flush()
        assert "another program is reading it" in session.trouble
        session.flush(insist=True)
        assert session.trouble == ""
        assert len(reader.execute("SELECT * FROM poses").fetchall()) == 5
    with MapFile(path) as store:
        assert len(store.graph()[0]) == 6


def test_a_parked_robot_does_not_commit_each_scan(path, second_drive):
    def commits():
        return int.from_bytes(path.read_bytes()[24:28], "big")  # SQLite counts them there

    before = commits()
    with MapFile(path, as_writer=True) as store:
        session = Session(Atlas(store))
        for second in range(60):
            session.closer.add(second_drive.clouds[0], np.eye(4), stamp_ns=second * 10**9)
        assert commits() - before == 1
        session.flush()
        assert len(store.scans(session.session)) == 60


def test_a_writer_that_dies_in_a_transaction_leaves_the_map_whole(path):
    program = (
        "import os, sqlite3, sys; database = sqlite3.connect(sys.argv[1]); "
        "database.execute('PRAGMA cache_size = 1'); "
        "database.execute('UPDATE clouds SET points = zeroblob(99999)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", program, path], check=True)
    assert path.read_bytes() != VERSION_1.read_bytes()
    MapFile(path).close()
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_what_a_disk_refuses_is_saved_once_it_can_be(tmp_path, second_drive):
    (in_the_way := tmp_path / "maps").touch()
    with MapFile(in_the_way / "map.db", as_writer=True) as store:
        session = Session(Atlas(store))
        for cloud, pose in zip(second_drive.clouds[:12], second_drive.poses, strict=False):
            session.closer.add(cloud, pose)
        assert "is not being saved" in session.trouble
        in_the_way.unlink()
        session.flush()
        assert session.trouble == ""
    with MapFile(in_the_way / "map.db") as store:
        assert len(store.graph()[0]) == session.closer.counts()["submaps"] > 1
        assert store.scans(0)["id"].tolist() == list(range(12))


def test_an_empty_map_and_an_empty_cloud_say_so(tmp_path):
    MapFile(tmp_path / "map.db", as_writer=True).close()
    np.save(tmp_path / "cloud.npy", np.zeros((500, 3)))
    with pytest.raises(InputError, match="no places yet"):
        read_map(tmp_path / "map.db")
    with pytest.raises(InputError, match=r"cloud\.npy: the map has too few"):
        read_map(tmp_path / "cloud.npy")


class TestTheCache:
    @pytest.fixture
    def described(self, monkeypatch, tmp_path):
        """A list that grows each time that a map is described into the cache."""
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        calls, describe = [], cache.describe
        monkeypatch.setattr(cache, "describe", lambda *given: calls.append(describe(*given)))
        return calls

    def test_serves_a_second_start_until_the_map_changes(self, described, second_drive, tmp_path):
        for number in (0, 0, 1):
            np.save(tmp_path / "cloud.npy", second_drive.clouds[number][:9000])
            read_map(tmp_path / "cloud.npy")
        assert len(described) == 2

    def test_is_made_again_if_it_is_damaged(self, described, path, tmp_path):
        before = read_map(path).overview()
        flip(*tmp_path.glob("cache/*/maps/*"), 0.5)
        assert np.array_equal(read_map(path).overview(), before)
        assert len(described) == 2

    def test_is_not_needed(self, described, path, tmp_path):
        (tmp_path / "cache").touch()
        assert len(read_map(path).overview()) > 5000
        assert described == []

    def test_keeps_within_its_limit(self, described, second_drive, tmp_path, monkeypatch):
        monkeypatch.setattr(cache, "MAX_FILES", 2)
        for number in range(3):
            np.save(tmp_path / "cloud.npy", second_drive.clouds[number][::4])
            read_map(tmp_path / "cloud.npy")
        assert len(list(tmp_path.glob("cache/*/maps/*"))) == 2
