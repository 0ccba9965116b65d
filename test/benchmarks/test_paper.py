"""The baselines are what they claim to be, so that the comparison is worth something."""

import numpy as np
import pytest

pytest.importorskip("numba")
networkx = pytest.importorskip("networkx")

from benchmarks.paper import baselines, clique_experiments  # noqa: E402
from benchmarks.paper.clique_experiments import clique_size, random_graph  # noqa: E402
from benchmarks.paper.exact_clique import maximum_clique  # noqa: E402

ONE_NODE = np.array([0])


@pytest.mark.parametrize(("nodes", "sparsity"), [(30, 0.1), (64, 0.4), (70, 0.5), (140, 0.8)])
def test_the_exact_search_agrees_with_networkx(nodes, sparsity):
    edges = random_graph(nodes, sparsity, seed=0)
    clique, proven = maximum_clique(edges, ONE_NODE, seconds=600)
    assert proven
    assert clique_size(edges, clique) == networkx.max_weight_clique(networkx.Graph(edges), None)[1]


def test_an_exact_search_that_is_cut_short_says_so():
    edges = random_graph(500, 0.1, seed=0)
    clique, proven = maximum_clique(edges, ONE_NODE, seconds=0.05)
    assert not proven
    assert clique_size(edges, clique) > 0


@pytest.mark.parametrize(
    "method", ["belachew", "leordeanu_greedy", "heuristic_clique", "leordeanu"]
)
def test_each_baseline_finds_a_planted_clique(method):
    if method == "heuristic_clique":
        pytest.importorskip("cliquematch")
    affinity = np.maximum(random_graph(100, 0.97, seed=0), np.eye(100))
    affinity[40:70, 40:70] = 1
    assert sorted(getattr(baselines, method)(affinity)) == list(range(40, 70))


def test_an_experiment_writes_its_table_and_figure(tmp_path, monkeypatch):
    pytest.importorskip("cliquematch")
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(clique_experiments, "SPARSITIES", (0.0, 0.9))
    clique_experiments.against_sparsity(trials=1, seconds=600).save(tmp_path / "sparsity")
    assert "| 0 | 0.0 | 0.0 | 0.0 | 0.0 | 0.0 |" in (tmp_path / "sparsity.md").read_text()
    assert (tmp_path / "sparsity.png").read_bytes().startswith(b"\x89PNG")
