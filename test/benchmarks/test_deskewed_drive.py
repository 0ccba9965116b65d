"""From a bag of distorted sweeps to closures."""

import pytest

from benchmarks.deskewing import errors, record


def test_closures_at_20_metres_a_second_are_within_5_cm_and_their_covariance(tmp_path):
    pytest.importorskip("rosbags")
    truth = record(tmp_path / "bag", seed=0, laps=0.35)
    metres, sigmas = errors(tmp_path / "bag", truth, deskew=True).T
    assert len(metres)
    assert metres.max() < 0.05
    assert sigmas.max() < 3
