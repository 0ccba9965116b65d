"""The numbered examples run, and print the truth that they were built from."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

PRINTED = {
    "1": ["accepted: True", "pairs: 15", "shift: [4.0, -2.0, 0.5]"],
    "2": ["keypoints: accepted, 0.0 m", "patches: accepted, 0.0 m"],
    "3": [
        "walls: ambiguous",
        "walls and a guess: True [1.0, 2.0]",
        "walls and poles: True [1.0, 2.0]",
        "[0, 0, 0, 1, 1]",
    ],
    "4": ["accepted: True", "pairs: 40", "scale: 2.50"],
    "5": ["pairs: 12", "accepted: True", "position on the map: [10.0, 20.0]"],
    "6": ["accepted: True", "shared objects: 20", "shift: [30.0, 50.0, 1.0]"],
    "7": ["the loop is closed: True", "located: True"],
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("[0-9]_*.py")), ids=lambda path: path.stem)
def test_example(path, capsys):
    runpy.run_path(str(path))
    printed = capsys.readouterr().out
    assert [line for line in PRINTED[path.name[0]] if line not in printed] == [], printed
