"""Thresholds chosen on some sets and reported on the others: `python -m benchmarks.thresholds`.

The overlap and free-space thresholds of the verdict are eased together by one factor. Each half of
the sets chooses the middle of the factors that accept no wrong pose on it and at least nine tenths
of the most right ones; the other half then judges that choice.
"""

from unittest import mock

import numpy as np

from benchmarks.pairs import real_pairs
from clipper_ros import register
from clipper_ros.registration.scans import verdict

FACTORS = (0.5, 0.7, 1.0, 1.4, 2.0)
# A pair belongs to the half of its source.
FIRST_HALF = {"kitti00", "kitti05", "kitti_sfnd1", "balm_indoor", "small_gicp", "mlcc", "ramlab"}


def accepted(pairs, factor):
    """Return how many right and how many wrong poses are accepted."""
    eased = {
        "MIN_OVERLAP": tuple(overlap / factor for overlap in verdict.MIN_OVERLAP),
        "FREE_OVERLAP": verdict.FREE_OVERLAP / factor,
        "CONFLICT_PER_OVERLAP": verdict.CONFLICT_PER_OVERLAP * factor,
    }
    with mock.patch.multiple(verdict, **eased):
        results = [(pair, register(*pair.clouds())) for pair in pairs]
    right = [pair.is_right(result.T_target_source) for pair, result in results if result.accepted]
    return sum(right), len(right) - sum(right)


def choose(counts):
    safe = {factor: right for factor, (right, wrong) in counts.items() if wrong == 0}
    good = [factor for factor, right in safe.items() if right >= 0.9 * max(safe.values())]
    return good[(len(good) - 1) // 2]


def main():
    pairs = real_pairs(seed=7)
    halves = [[p for p in pairs if (p.data_set in FIRST_HALF) == first] for first in (True, False)]
    counts = [{factor: accepted(half, factor) for factor in FACTORS} for half in halves]
    print(f"| right / wrong accepted | related pairs | {' | '.join(map(str, FACTORS))} |")
    print("|---|---|" + "---|" * len(FACTORS))
    for name, half, found in zip("AB", halves, counts, strict=True):
        related = np.sum([pair.truth is not None for pair in half])
        print(f"| {name} | {related} | {' | '.join(f'{r} / {w}' for r, w in found.values())} |")
    for chooser, judge in ((0, 1), (1, 0)):
        factor = choose(counts[chooser])
        right, wrong = counts[judge][factor]
        print(f"{'AB'[chooser]} chooses {factor}: {right} right, {wrong} wrong on {'AB'[judge]}")


if __name__ == "__main__":
    main()
