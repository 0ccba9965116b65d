"""A file is replaced whole or not at all."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import clipper_ros
from clipper_ros import InputError
from clipper_ros.io.saving import write_text, writing

KILLED_WHILE_SAVING = """
import os, signal, sys
from clipper_ros.io.saving import writing
with writing(sys.argv[1]) as stream:
    stream.write(b"half of the new")
    stream.flush()
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_process_killed_while_saving_leaves_the_old_file_whole(saved):
    path = saved("rig.yaml", "old")
    command = [sys.executable, "-c", KILLED_WHILE_SAVING, path]
    done = subprocess.run(command, cwd=Path(clipper_ros.__file__).parents[1], check=False)
    assert done.returncode == -signal.SIGKILL
    assert path.read_text() == "old"


def test_an_error_while_saving_leaves_the_old_file_and_no_draft(saved, tmp_path):
    path = saved("rig.yaml", "old")
    with pytest.raises(KeyboardInterrupt), writing(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


def test_saving_keeps_a_link_and_the_mode(saved, tmp_path):
    path, link = saved("rig.yaml", "old"), tmp_path / "link.yaml"
    path.chmod(0o640)
    link.symlink_to(path)
    write_text(link, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_folders_are_made_and_an_impossible_place_is_named(tmp_path):
    write_text(path := tmp_path / "a" / "b" / "rig.yaml", "new")
    assert path.read_text() == "new"
    for impossible in (path / "below_a_file.yaml", tmp_path):
        with pytest.raises(InputError, match="cannot be written"):
            write_text(impossible, "new")
