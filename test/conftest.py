"""What all tests share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of real scans, which is no part of the repository."""
    folder = Path(os.environ.get("CLIPPER_ROS_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "pairs.json").is_file():
        pytest.skip(f"no real data in {folder}; set CLIPPER_ROS_DATA to the folder that has it")
    return folder
