"""`associate` on the Bunny, beside the authors' C++: `python -m benchmarks.core`.

The peer is `clipperpy` where it can be imported, and otherwise our own NumPy kernels.
"""

import argparse
import multiprocessing
import os
import resource
import time

import numpy as np

from benchmarks.bunny import TABLE_I, bunny_problem
from clipper_ros import associate, kernels
from clipper_ros.invariants import Points

SPEED_CASES = [(1000, 0.05), (1000, 0.90), (1000, 0.99), (5000, 0.05), (5000, 0.95)]
LARGE_CASES = [(5000, 0.95), (50_000, 0.95), (50_000, 0.999), (100_000, 0.99)]
WARM_UP_SECONDS = 0.5


def ours(problem):
    return associate(problem.source, problem.target, Points(), problem.pairs).pairs


def authors(problem):
    import clipperpy

    settings = clipperpy.invariants.EuclideanDistanceParams()
    settings.sigma, settings.epsilon = Points().sigma, Points().epsilon
    invariant = clipperpy.invariants.EuclideanDistance(settings)
    solver = clipperpy.CLIPPER(invariant, clipperpy.Params())
    pairs = problem.pairs.astype(np.int32)
    solver.score_pairwise_consistency(problem.source.T, problem.target.T, pairs)
    solver.solve()
    return solver.get_selected_associations()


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


def table_one(trials):
    print("\n| outliers | paper P / R | ours P / R |\n|---|---|---|")
    for ratio, (precision, recall) in TABLE_I.items():
        _, our_precision, our_recall, _ = measure(ours, 1000, ratio, trials)
        print(
            f"| {ratio:.0%} | {precision:.2f} / {recall:.2f} "
            f"| {our_precision:.3f} / {our_recall:.3f} |"
        )


def speed(trials):
    try:
        import clipperpy  # noqa: F401

        name, peer, kernel_choice = "authors' C++", authors, ""
    except ImportError:
        print("\nclipperpy cannot be imported, so the peer is our own NumPy path.")
        name, peer, kernel_choice = "our NumPy path", ours, "numpy"
    print(f"\n| pairs | outliers | {name}, ms | ours, ms | ratio | peer P / R | ours P / R |")
    print("|---|---|---|---|---|---|---|")
    for size, ratio in SPEED_CASES:
        count = trials if size <= 1000 else max(trials // 10, 3)
        theirs = apart(peer, size, ratio, count, kernel_choice=kernel_choice)
        own = apart(ours, size, ratio, count)
        print(
            f"| {size:,} | {ratio:.0%} | {theirs[0] * 1e3:.0f} | {own[0] * 1e3:.2f} "
            f"| {theirs[0] / own[0]:.0f}x | {theirs[1]:.2f} / {theirs[2]:.2f} "
            f"| {own[1]:.2f} / {own[2]:.2f} |"
        )


def large():
    print("\n| pairs | outliers | ms | times the first row | P / R | whole process, MB |")
    print("|---|---|---|---|---|---|")
    results = [apart(ours, size, ratio, 3) for size, ratio in LARGE_CASES]
    for (size, ratio), (seconds, precision, recall, peak) in zip(LARGE_CASES, results, strict=True):
        print(
            f"| {size:,} | {ratio:.1%} | {seconds * 1e3:.0f} | {seconds / results[0][0]:.1f} "
            f"| {precision:.2f} / {recall:.2f} | {peak:.0f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    trials = parser.parse_args().trials
    kernels.warm_up(print)
    table_one(4 * trials)
    speed(trials)
    large()


if __name__ == "__main__":
    main()
