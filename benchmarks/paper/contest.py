"""Runs every method on one graph, with the clock on each."""

import time
from dataclasses import dataclass

import numpy as np

from benchmarks.paper import baselines
from benchmarks.paper.exact_clique import maximum_clique
from clipper_ros import solve


@dataclass(frozen=True)
class Outcome:
    """What a method chose and how long it took. Only the exact search can be cut short."""

    nodes: np.ndarray
    seconds: float
    finished: bool = True


def timed(method, *arguments):
    """Return the `Outcome` of a method that returns nodes."""
    started = time.perf_counter()
    nodes = method(*arguments)
    return Outcome(nodes, time.perf_counter() - started)


def on_weighted(affinity, seconds):
    """Return each method's `Outcome`. The methods for cliques get the graph's edges alone."""
    outcomes = {"CLIPPER": timed(_clipper, affinity), **on_binary(affinity > 0, seconds)}
    return {**outcomes, "Leordeanu": timed(baselines.leordeanu, affinity)}


def on_binary(edges, seconds):
    """Return each method's `Outcome` on a graph that has no weights."""
    binary = np.maximum(edges, np.eye(len(edges)))
    outcomes = {
        "CLIPPERb": timed(_clipper, binary),
        "Belachew": timed(baselines.belachew, binary),
        "Leordeanu": timed(baselines.leordeanu_greedy, binary),
        "heuristic": timed(baselines.heuristic_clique, binary),
    }
    # Like PMC, the exact search starts from its heuristic and is charged for it.
    first, started = outcomes["heuristic"], time.perf_counter()
    nodes, proven = maximum_clique(baselines.adjacency(binary), first.nodes, seconds)
    return {
        **outcomes,
        "exact": Outcome(nodes, first.seconds + time.perf_counter() - started, proven),
    }


def _clipper(affinity):
    return solve(affinity).nodes
