from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from benchmarks.bunny import TABLE_I, bunny_problem
from clipper_ros import InputError, associate
from clipper_ros.invariants import Invariant, Points
from clipper_ros.invariants.association import as_pairs, consistency_graph

law = settings(derandomize=True, deadline=None, max_examples=25)
seeds = st.integers(0, 2**32 - 1)


class Distance(Invariant):
    def measure(self, a, b):
        return np.linalg.norm(a - b, axis=-1)


def moved(points, rng, reach=5.0):
    return Rotation.from_quat(rng.normal(size=4)).apply(points) + rng.uniform(-reach, reach, 3)


def views(seed, count=14):
    rng = np.random.default_rng(seed)
    source = rng.uniform(-10, 10, (count, 3))
    return source, moved(source, rng), rng


def as_set(pairs):
    return set(map(tuple, pairs.tolist()))


@pytest.mark.parametrize("kind", [Points, Distance])
@pytest.mark.parametrize("binary", [False, True])
def test_the_weights_are_the_papers(kind, binary):
    rng = np.random.default_rng(0)
    source, target, pairs = rng.random((9, 3)), rng.random((8, 3)), as_pairs(None, 9, 8)
    a, b = source[pairs[:, 0]], target[pairs[:, 1]]
    x = np.linalg.norm(a[:, None] - a, axis=2) - np.linalg.norm(b[:, None] - b, axis=2)
    edge = (np.abs(x) <= 0.08) & (pairs[:, None] != pairs).all(axis=2)
    expected = edge * (1 if binary else np.exp(-0.5 * x**2 / 0.03**2))
    weights = consistency_graph(source, target, kind(binary=binary), pairs).weights()[:72, :72]
    assert np.array_equal(weights > 0, edge)
    assert np.abs(weights / 255 - expected).max() < 0.003


@law
@given(seeds, st.sampled_from([1.0, 5e6]))
def test_moving_swapping_and_shuffling_keep_the_answer(seed, reach):
    source, target, rng = views(seed)
    order = rng.permutation(len(source))
    source, target = moved(source, rng, reach)[order], moved(target, rng, reach)
    expected = np.c_[np.arange(len(order)), order]
    assert as_set(associate(source, target, Points()).pairs) == as_set(expected)
    assert as_set(associate(target, source, Points()).pairs) == as_set(expected[:, ::-1])


@law
@given(seeds, st.integers(1, 300))
def test_every_answer_is_one_to_one_and_consistent(seed, count):
    rng = np.random.default_rng(seed)
    source, target = rng.random((12, 3)).round(1), rng.random((9, 3)).round(1)
    pairs = associate(source, target, Points(), rng.integers(0, 9, (count, 2))).pairs
    assert len(set(pairs[:, 0])) == len(set(pairs[:, 1])) == len(pairs) > 0
    a, b = source[pairs[:, 0]], target[pairs[:, 1]]
    x = np.linalg.norm(a[:, None] - a, axis=2) - np.linalg.norm(b[:, None] - b, axis=2)
    assert np.abs(x).max() <= 0.08 + 1e-6


def test_repeated_pairs_come_back_once():
    source, target, _ = views(0, 200)
    pairs = np.tile(np.arange(200)[:, None], (3, 2))
    assert sorted(associate(source, target, Points(), pairs).pairs[:, 0]) == list(range(200))


def test_a_stray_point_changes_nothing():
    source, target, _ = views(1)
    found = associate(np.vstack([source, [1e9, 0, 0]]), target, Points())
    assert as_set(found.pairs) == {(i, i) for i in range(len(source))}


def test_similarity_settles_a_symmetric_shape():
    rectangle = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]]
    similarity = 0.5 + 0.5 * np.eye(4)[::-1]
    for form in (similarity, similarity.ravel()):
        found = associate(rectangle, rectangle, Points(), similarity=form)
        assert found.pairs.tolist() == [[0, 3], [1, 2], [2, 1], [3, 0]]
        assert found.density == pytest.approx(4)


def test_a_users_invariant_works_in_any_dimension():
    source = np.random.default_rng(2).uniform(-5, 5, (10, 5))
    found = associate(source, source[::-1, ::-1] + 3, Distance())
    assert as_set(found.pairs) == {(i, 9 - i) for i in range(10)}


def test_nothing_to_associate_gives_no_pairs():
    assert associate([], np.ones((3, 3)), Points()).pairs.shape == (0, 2)
    assert associate(np.eye(3), np.eye(3), Points(), []).pairs.shape == (0, 2)


def test_threads_get_the_same_answer():
    source, target, _ = views(3, 50)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: associate(source, target, Points()).pairs, range(8)))
    assert all(pairs.tolist() == [[i, i] for i in range(50)] for pairs in answers)


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("ratio", TABLE_I)
def test_table_one_of_the_paper(ratio):
    problems = [bunny_problem(1000, ratio, seed) for seed in range(50)]
    found = [
        p.precision_recall(associate(p.source, p.target, Points(), p.pairs).pairs) for p in problems
    ]
    assert np.mean(found, axis=0) == pytest.approx(
        TABLE_I[ratio], abs=0.06 if ratio == 0.99 else 0.02
    )


class Lopsided(Invariant):
    def measure(self, a, b):
        return (a - 2 * b).sum(axis=-1)


class Unreduced(Invariant):
    def measure(self, a, b):
        return a - b


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"source": np.ones((4, 2))}, r"\(n, 3\)"),
        ({"target": [[0, 0, np.nan]]}, "row 0 of target"),
        ({"pairs": [[0, 4]]}, "row 4 of target"),
        ({"pairs": [[-1, 0]]}, "row -1 of source"),
        ({"pairs": [[0.5, 1]]}, "whole numbers"),
        ({"pairs": [0, 1, 2]}, r"\(k, 2\)"),
        ({"similarity": [1, 1]}, "16 scores"),
        ({"invariant": Points}, "instance"),
        ({"invariant": Lopsided()}, "symmetric"),
        ({"invariant": Unreduced()}, "last axis"),
        ({"source": np.ones((10**5, 3))}, "limit"),
    ],
)
def test_malformed_input_names_its_cause(change, cause):
    points = np.arange(12).reshape(4, 3)
    with pytest.raises(InputError, match=cause):
        associate(**{"source": points, "target": points, "invariant": Points(), **change})


@pytest.mark.parametrize("value", [0, -1, np.nan, "3"])
def test_a_tolerance_must_be_positive(value):
    with pytest.raises(InputError, match="sigma"):
        Points(sigma=value)
