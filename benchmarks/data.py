"""Where the evaluation data is. It is not part of the repository."""

import os
import sys
from pathlib import Path

# The graphs of dimacs.npz, and the size of the largest clique of each.
DIMACS = {
    "C125.9": 34,
    "C250.9": 44,
    "brock200_2": 12,
    "brock200_4": 17,
    "keller4": 11,
    "p_hat300-1": 8,
    "p_hat300-2": 25,
    "gen200_p0.9_44": 44,
    "gen200_p0.9_55": 55,
    "hamming8-4": 16,
}


def data_path(name):
    """Return the path of `name` in the data folder, or end with a message that says what to set."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("CLIPPER_ROS_DATA", default)) / name
    if not path.exists():
        sys.exit(f"{path} is missing; set CLIPPER_ROS_DATA to the folder that holds {name}")
    return path
