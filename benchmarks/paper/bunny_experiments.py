"""Data association on the Stanford Bunny."""

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.bunny import TABLE_I, bunny_problem
from benchmarks.paper.contest import on_weighted, timed
from benchmarks.paper.report import Report
from clipper_ros import associate
from clipper_ros.invariants import Points

SIZES = (250, 500, 1000, 2000, 4000)
# In metres. The paper's own is 0.03; epsilon stays at its 0.08.
SIGMAS = (0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1)


def affinity(problem):
    """Return the paper's M in plain float64, so that all methods get the very same graph."""
    invariant, (rows, columns) = Points(), problem.pairs.T
    source, target = problem.source[rows], problem.target[columns]
    x = np.abs(cdist(source, source) - cdist(target, target))
    edge = (x <= invariant.epsilon) & (rows[:, None] != rows) & (columns[:, None] != columns)
    return np.exp(-0.5 * (x / invariant.sigma) ** 2) * edge + np.eye(len(rows))


def table_one(trials, seconds):
    """Precision, recall and time against the share of outliers among 1,000 associations."""
    report = Report("outliers", {"precision": ".2f", "recall": ".2f", "time (ms)": ".1f"})
    for ratio in TABLE_I:
        problems = [bunny_problem(1000, ratio, seed) for seed in range(trials)]
        contests = [on_weighted(affinity(problem), seconds) for problem in problems]
        report.add(f"{ratio:.0%}", list(map(_scores, problems, contests)))
        report.note_unfinished(f"{ratio:.0%}", contests)
    return report


def _scores(problem, outcomes):
    return {
        method: (*problem.precision_recall(problem.pairs[outcome.nodes]), 1e3 * outcome.seconds)
        for method, outcome in outcomes.items()
    }


def time_against_size(trials, seconds):
    """Time at 0 to 10% outliers. `associate` builds its own graph; the others are handed it."""
    report = Report("associations", {"time (ms)": ".1f"})
    for size in SIZES:
        contests = []
        for seed, ratio in enumerate(np.random.default_rng(0).uniform(0, 0.1, trials)):
            problem = bunny_problem(size, ratio, seed)
            whole = timed(_associate, problem, Points())
            contests.append({"associate": whole, **on_weighted(affinity(problem), seconds)})
        report.add(f"{size:,}", [{m: [1e3 * o.seconds] for m, o in c.items()} for c in contests])
        report.note_unfinished(f"{size:,}", contests)
    return report


def trade_off(trials, _seconds):
    """Precision and recall where outliers abound, as the score function narrows."""
    report = Report("sigma (cm)", {"precision": ".2f", "recall": ".2f"})
    problems = [
        {f"{ratio:.0%} outliers": bunny_problem(1000, ratio, seed) for ratio in (0.95, 0.97, 0.99)}
        for seed in range(trials)
    ]
    invariants = {f"{100 * sigma:g}": Points(sigma=sigma) for sigma in SIGMAS}
    for setting, invariant in {**invariants, "binary": Points(binary=True)}.items():
        scores = [
            {name: p.precision_recall(_associate(p, invariant)) for name, p in trial.items()}
            for trial in problems
        ]
        report.add(setting, scores)
    return report


def _associate(problem, invariant):
    return associate(problem.source, problem.target, invariant, problem.pairs).pairs
