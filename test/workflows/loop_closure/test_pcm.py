"""The consistency step, on a drive out and back whose matches are made up."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import false_closures
from clipper_ros.geometry.se3 import invert
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import DEFAULT_DRIFT, Odometer
from clipper_ros.simulation import pose
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.loop_closure import pcm
from clipper_ros.workflows.loop_closure.closure import Match
from clipper_ros.workflows.loop_closure.pcm import PCM

RANGE, STEP, HALF = 16.0, 8.0, 30
TRUTH = np.array(
    [pose(STEP * k) for k in range(HALF)]
    + [pose(STEP * k, 3, yaw=np.pi) for k in reversed(range(HALF))]
)


def make_keyframes():
    poses = with_drift(TRUTH, yaw=np.radians(0.08), scale=0.02)
    odometer, made = Odometer.starting_at(poses[0]), []
    for k, T in enumerate(poses):
        odometer = odometer.after(poses[max(k - 1, 0)], T, RANGE)
        fields = {"pose": T, "range": RANGE, "odometer": odometer, "step_covariance": np.eye(6)}
        made.append(Keyframe(id=k, stamp_ns=None, **fields))
    return made


KEYFRAMES = make_keyframes()


def match(source, error=None, target=None):
    target = 2 * HALF - 1 - source if target is None else target
    T = invert(TRUTH[target]) @ TRUTH[source] @ (pose() if error is None else error)
    return Match(KEYFRAMES[source], KEYFRAMES[target], T, np.eye(6))


@pytest.fixture
def consensus():
    return PCM(DEFAULT_DRIFT)


def test_a_lone_match_is_held_until_another_submap_vouches_for_it(consensus):
    first, same_submap, second = match(40), match(40, target=18), match(41)
    assert consensus.add(first) == []
    assert consensus.add(same_submap) == []
    assert consensus.held() == [first, same_submap]
    assert consensus.add(second) == [first, same_submap, second]
    assert consensus.held() == []


def test_a_neighbour_cannot_vouch_for_a_match_that_is_less_than_sure(consensus):
    first, neighbour, apart = (replace(match(source), is_sure=False) for source in (40, 41, 43))
    assert consensus.add(first) == consensus.add(neighbour) == []
    assert consensus.add(apart) == [neighbour, apart]


def test_the_chain_of_icp_confirms_what_a_noisy_odometry_cannot():
    def confirmed(by_icp):
        first, second = match(40), match(43)
        swerved = replace(second.source, pose=second.source.pose @ pose(yaw=np.radians(9)))
        matches = [first, replace(second, source=swerved)]
        if by_icp:
            matches = [replace(m, by_icp=(TRUTH[m.source.id], TRUTH[m.target.id])) for m in matches]
        consensus = PCM(DEFAULT_DRIFT)
        return sum(len(consensus.add(each)) for each in matches)

    assert (confirmed(by_icp=False), confirmed(by_icp=True)) == (0, 2)


def test_closures_that_more_later_ones_contradict_are_retracted_once(consensus):
    false = [match(source, pose(0, 6)) for source in (50, 51)]
    assert [consensus.add(each) for each in false] == [[], false]
    retracted = []
    for source in (52, 53, 54, 55, 56):
        consensus.add(match(source))
        retracted.append(consensus.take_retracted())
    assert retracted == [[], [], false, [], []]
    assert consensus.held() == false


def test_one_measurement_does_not_count_twice(consensus):
    assert [len(consensus.add(match(source))) for source in (40, 41, 41, 42)] == [0, 2, 0, 1]


def test_a_cycle_so_long_that_anything_fits_vouches_for_nothing(consensus):
    consensus.add(match(35))
    consensus.add(match(36))
    false = match(58, pose(10))
    assert consensus.fits_odometry(false)
    assert consensus.add(false) == []
    assert consensus.held() == [false]


def test_what_the_odometry_cannot_explain_is_not_even_held(consensus):
    assert consensus.add(match(33, pose(yaw=np.pi))) == []
    assert consensus.held() == []


def test_two_false_matches_that_agree_lose_against_the_true_ones(consensus):
    arrivals = [match(50), match(50, pose(8)), match(51, pose(8)), match(51), match(52)]
    confirmed = [each for one in arrivals for each in consensus.add(one)]
    assert confirmed == [arrivals[0], arrivals[3], arrivals[4]]


@pytest.mark.parametrize("kind", false_closures.KINDS)
def test_of_as_many_false_matches_as_true_ones_none_survives(kind):
    true = [match(source) for source in range(HALF + 3, 2 * HALF)]
    for seed in range(5):
        rng = np.random.default_rng(seed)
        outcome = false_closures.survivors(true, KEYFRAMES, false_closures.KINDS[kind], rng)
        assert outcome == (len(true), 0)


def test_the_graph_stays_small_and_a_held_match_outlives_it(consensus, monkeypatch):
    monkeypatch.setattr(pcm, "WINDOW", 5)
    lone = match(39, pose(6))
    consensus.add(lone)
    assert sum(len(consensus.add(match(source))) for source in range(40, 55)) == 15
    assert consensus.held() == [lone]
