"""`associate` on the Bunny, beside the authors' C++: `python -m benchmarks.core`.

The peer is `clipperpy` where it can be imported, and otherwise our own NumPy kernels.
"""

import argparse
import importlib.util
import multiprocessing
import os
import resource
import time

import numpy as np

from benchmarks import solvers
from benchmarks.bunny import bunny_problem
from benchmarks.tables import head, row
from clipper_ros import associate, kernels
from clipper_ros.invariants import Points

SPEED_CASES = [(1000, 0.05), (1000, 0.90), (1000, 0.99), (5000, 0.05), (5000, 0.95)]
LARGE_CASES = [
    ("`associate`", 5000, 0.02),
    ("`associate`", 50_000, 0.95),
    ("`associate`", 50_000, 0.999),
    ("`associate`", 100_000, 0.99),
    ("`align`", 50_000, 0.02),
]
CERTIFY_OUTLIERS = 0.05, 0.90, 0.95, 0.99
# A proof is cheap if the whole call takes at most this many times as long as one without.
CHEAP = 20
WARM_UP_SECONDS = 0.5


def measure(method, size, ratio, trials):
    """Return the median seconds, mean precision and recall, and this process's peak MB."""
    problems = [bunny_problem(size, ratio, seed) for seed in range(trials)]
    warm_up = bunny_problem(1000, 0.9, seed=trials)
    method(warm_up)
    # BLAS threads spin for a while after making the problems, and would take a core.
    until = time.perf_counter() + WARM_UP_SECONDS
    while time.perf_counter() < until:
        method(warm_up)
    rows = []
    for problem in problems:
        started = time.perf_counter()
        found = method(problem)
        rows.append((time.perf_counter() - started, *problem.precision_recall(found)))
    seconds, precision, recall = np.array(rows).T
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return np.median(seconds), precision.mean(), recall.mean(), peak


def apart(*arguments, kernel_choice=""):
    """Run `measure` in a process of its own, where no other method's threads or memory linger."""
    os.environ["CLIPPER_ROS_KERNELS"] = kernel_choice
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, arguments)


def speed(trials):
    if importlib.util.find_spec("clipperpy"):
        name, peer, kernel_choice = "authors' C++", solvers.authors, ""
    else:
        print("clipperpy cannot be imported, so the peer is our own NumPy path.")
        name, peer, kernel_choice = "our NumPy path", solvers.ours, "numpy"
    head("pairs", "outliers", f"{name}, ms", "ours, ms", "ratio", "peer P / R", "ours P / R")
    for size, ratio in SPEED_CASES:
        count = trials if size <= 1000 else max(trials // 10, 3)
        theirs = apart(peer, size, ratio, count, kernel_choice=kernel_choice)
        own = apart(solvers.ours, size, ratio, count)
        times = f"{theirs[0] * 1e3:.0f}", f"{own[0] * 1e3:.2f}", f"{theirs[0] / own[0]:.0f}x"
        row(f"{size:,}", f"{ratio:.0%}", *times, _quality(theirs), _quality(own))


def others(trials):
    methods = {
        k: m for k, (m, module) in solvers.OTHERS.items() if importlib.util.find_spec(module)
    }
    head("outliers", *(f"{name}: ms, P / R" for name in methods))
    for size, ratio in SPEED_CASES[:3]:
        results = [apart(method, size, ratio, trials // 2) for method in methods.values()]
        row(f"{ratio:.0%}", *(f"{each[0] * 1e3:.1f}, {_quality(each)}" for each in results))


def large(_):
    head("function", "pairs", "outliers", "ms", "times the first row", "P / R", "process, MB")
    results = [apart(solvers.OTHERS[name][0], *case, 3) for name, *case in LARGE_CASES]
    for (name, size, ratio), result in zip(LARGE_CASES, results, strict=True):
        times = f"{result[0] * 1e3:.0f}", f"{result[0] / results[0][0]:.1f}"
        row(name, f"{size:,}", f"{ratio:.1%}", *times, _quality(result), f"{result[3]:.0f}")


def certify(trials):
    columns = "proved", f"proved within {CHEAP}x", "denser clique", "P / R"
    head("outliers", "ms", "with `certify`, ms", *columns)
    for ratio in CERTIFY_OUTLIERS:
        problems = [bunny_problem(1000, ratio, seed) for seed in range(2 * trials)]
        time.sleep(WARM_UP_SECONDS)
        plain, seconds, proved, denser, *quality = np.array([_certify(p) for p in problems]).T
        times = f"{np.median(plain) * 1e3:.2f}", f"{np.median(seconds) * 1e3:.1f}"
        shares = proved, proved * (seconds <= CHEAP * plain), denser
        precision_recall = " / ".join(f"{each.mean():.2f}" for each in quality)
        row(f"{ratio:.0%}", *times, *(f"{each.mean():.0%}" for each in shares), precision_recall)


def _certify(problem):
    """Return the seconds without and with `certify`, each the least of three, and its outcome."""
    arguments, seconds, found = (problem.source, problem.target, Points(), problem.pairs), {}, {}
    for choice in (False, True) * 3:
        started = time.perf_counter()
        found[choice] = associate(*arguments, certify=choice)
        seconds[choice] = min(time.perf_counter() - started, seconds.get(choice, np.inf))
    best = found[True]
    outcome = best.upper_bound == best.density, best.density > found[False].density
    return seconds[False], seconds[True], *outcome, *problem.precision_recall(best.pairs)


def _quality(result):
    return f"{result[1]:.2f} / {result[2]:.2f}"


def main():
    parts = {part.__name__: part for part in (speed, others, large, certify)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--trials", type=int, default=50)
    arguments = parser.parse_args()
    kernels.warm_up(print)
    for name in arguments.only:
        parts[name](arguments.trials)


if __name__ == "__main__":
    main()
