"""What the tests of the commands share."""

import pytest

from clipper_ros.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """A function that runs a command line in a scratch folder: (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *more])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
