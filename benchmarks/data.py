"""Where the evaluation data is. It is not part of the repository."""

import os
import sys
from pathlib import Path


def data_path(name):
    """Return the path of `name` in the data folder, or end with a message that says what to set."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("CLIPPER_ROS_DATA", default)) / name
    if not path.exists():
        sys.exit(f"{path} is missing; set CLIPPER_ROS_DATA to the folder that holds {name}")
    return path
