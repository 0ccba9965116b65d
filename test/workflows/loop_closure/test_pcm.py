"""The consistency step, on a drive out and back whose matches are made up."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import false_closures
from clipper_ros.geometry.se3 import invert
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.simulation import pose
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.loop_closure import pcm
from clipper_ros.workflows.loop_closure.pcm import PCM, fits_odometry

RANGE, STEP, HALF = 16.0, 8.0, 30
TRUTH = np.array(
    [pose(STEP * k) for k in range(HALF)]
    + [pose(STEP * k, 3, yaw=np.pi) for k in reversed(range(HALF))]
)


def make_keyframes(poses):
    noise, odometer, made = NoiseModel(), None, []
    for k, T in enumerate(poses):
        odometer = noise.read(odometer, T, RANGE)
        made.append(Keyframe(id=k, stamp_ns=None, pose=T, range=RANGE, odometer=odometer))
    return made


KEYFRAMES = make_keyframes(with_drift(TRUTH, yaw=np.radians(0.08), scale=0.02))


def match(source, error=None, target=None):
    target = 2 * HALF - 1 - source if target is None else target
    T = invert(TRUTH[target]) @ TRUTH[source] @ (pose() if error is None else error)
    return Factor(T, np.eye(6), source=KEYFRAMES[source], target=KEYFRAMES[target])


@pytest.fixture
def consensus():
    return PCM()


def holds(consensus, *matches):
    held = [(each.source, each.target, each.T_target_source.tobytes()) for each in consensus.held()]
    return held == [(each.source.id, each.target.id, each.T.tobytes()) for each in matches]


def test_a_lone_match_is_held_until_another_submap_vouches_for_it(consensus):
    first, same_submap, second = match(40), match(40, target=18), match(41)
    assert consensus.add(first) == []
    assert consensus.add(same_submap) == []
    assert holds(consensus, first, same_submap)
    assert consensus.add(second) == [first, same_submap, second]
    assert consensus.held() == []


def test_a_neighbour_cannot_vouch_for_a_match_that_is_less_than_sure(consensus):
    first, neighbour, apart = (replace(match(source), is_sure=False) for source in (40, 41, 43))
    assert consensus.add(first) == consensus.add(neighbour) == []
    assert consensus.add(apart) == [neighbour, apart]


def test_the_chain_of_icp_confirms_what_a_noisy_odometry_cannot():
    def confirmed(by_icp):
        poses = with_drift(TRUTH, yaw=np.radians(0.08), scale=0.02)
        poses[43] = poses[43] @ pose(yaw=np.radians(9))
        nodes = make_keyframes(poses)
        for k, node in enumerate(nodes if by_icp else []):
            step = UncertainPose(invert(TRUTH[k - 1]) @ TRUTH[k])
            node.odometer.noise.learn(nodes[k - 1].odometer if k else None, node.odometer, step)
        matches = [replace(match(k), source=nodes[k], target=nodes[59 - k]) for k in (40, 43)]
        consensus = PCM()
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
    assert holds(consensus, *false)


def test_one_measurement_does_not_count_twice(consensus):
    assert [len(consensus.add(match(source))) for source in (40, 41, 41, 42)] == [0, 2, 0, 1]


def test_a_cycle_so_long_that_anything_fits_vouches_for_nothing(consensus):
    consensus.add(match(35))
    consensus.add(match(36))
    false = match(58, pose(10))
    assert fits_odometry(false)
    assert consensus.add(false) == []
    assert holds(consensus, false)


def test_the_odometry_rules_out_a_match_only_within_its_own_session():
    turned = match(33, pose(yaw=np.pi))
    assert not fits_odometry(turned)
    assert fits_odometry(replace(turned, target=make_keyframes(TRUTH)[turned.target.id]))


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
    assert holds(consensus, lone)
