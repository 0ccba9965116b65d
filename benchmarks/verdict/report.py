"""Tables of how the verdict did."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.verdict.trials import SPOILERS
from clipper_ros.registration.scans.verdict import ACCEPTED

CONFIDENCES = (0, 0.01, 0.1, 0.5, 0.9, ACCEPTED, 0.999, 1.01)


def by_set(records, outcomes):
    """Print a row for each kind of pair. `outcomes` has a list of `Record.judged` by model."""
    rows = defaultdict(list)
    for number, record in enumerate(records):
        rows[_row(record.trial)].append(number)
    heads = " | ".join(f"{name}: found | accepted and right | and wrong" for name in outcomes)
    print(f"| set | pairs | {heads} |\n|---|---|" + "---|" * 3 * len(outcomes))
    for name, numbers in [*rows.items(), ("**all**", range(len(records)))]:
        cells = [_counts([judged[k] for k in numbers]) for judged in outcomes.values()]
        print(f"| {name} | {len(numbers)} | {' | '.join(cells)} |")


def spoiled(records, judged):
    """Print how many of the pairs that pass clean still pass."""
    passes = {
        r.trial: sure >= ACCEPTED and right
        for r, (sure, right) in zip(records, judged, strict=True)
    }
    rows = defaultdict(list)
    for trial, passed in passes.items():
        if trial.spoiler in SPOILERS and passes.get(replace(trial, spoiler="")):
            rows[trial.spoiler, trial.data_set].append(passed)
    if rows:
        print("\n| spoiled by | set | pass clean | still pass |\n|---|---|---|---|")
    for (spoiler, name), passed in rows.items():
        print(f"| {spoiler} | {name} | {len(passed)} | {np.mean(passed):.0%} |")


def calibration(judged):
    """Print how often the best pose is right, by its confidence."""
    confidences, right = np.transpose(judged)
    print("\n| confidence | pairs | mean confidence | right |\n|---|---|---|---|")
    for low, high in pairwise(CONFIDENCES):
        if (chosen := (confidences >= low) & (confidences < high)).any():
            shares = f"{confidences[chosen].mean():.2%} | {right[chosen].mean():.2%}"
            print(f"| {low:g} to {min(high, 1):g} | {chosen.sum()} | {shares} |")


def closest_calls(records, judged, count=5):
    print("\nThe wrong poses of most confidence:")
    wrong = [(sure, k) for k, (sure, right) in enumerate(judged) if not right]
    for sure, k in sorted(wrong, reverse=True)[:count]:
        print(f"- {sure:.2%}, {records[k].errors[0]:.1f} tolerances off: {records[k].trial}")


def _row(trial):
    if trial.spoiler in SPOILERS:
        return f"{trial.data_set}, with {trial.spoiler}"
    if trial.spoiler:
        return f"listed, {trial.spoiler}"
    if isinstance(trial.band, tuple):
        return f"{trial.data_set}, {trial.kind}, {trial.band[0]}-{trial.band[1]} m"
    is_own = trial.band == "field_pairs.json" and trial.kind not in ("unrelated", "weak")
    return ", ".join(filter(None, [trial.band, trial.data_set if is_own else trial.kind]))


def _counts(judged):
    confidences, right = np.transpose(judged)
    accepted, right = confidences >= ACCEPTED, right > 0
    return f"{right.sum()} | {(accepted & right).sum()} | {(accepted & ~right).sum()}"
