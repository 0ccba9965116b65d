"""The verdict of `align` on real patches and their planes: measures it, and fits its weights."""

import argparse
import itertools
import multiprocessing
import pprint
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks import real_landmarks as real
from benchmarks.landmark_scenes import KINDS, is_right, landmark_scene
from benchmarks.tables import head, row
from benchmarks.wall_scenes import wall_scene
from benchmarks.walls import Outcome, print_reliability
from clipper_ros import kernels
from clipper_ros.registration.align import examine
from clipper_ros.registration.landmarks import verdict

# These weights are chosen and not fitted. They stand for what the data has too little of: tiny
# problems, mirrored frames, and a floor in one view that is the ceiling in the other. So are those
# of points and lines, of which there are no real ones, and those that are 0.
CHOSEN = {
    ("chance", "complete"),
    ("rivals", "mirror"),
    *(("slides", name) for name in ("lone", "lone_lead", "complete", "guess")),
}
NAMES = [(sort, name) for sort, terms in verdict.MODEL.items() for name in terms]
SHIPPED = np.array([verdict.MODEL[sort][name] for sort, name in NAMES]).T
# For each column that is fitted: a wrong pose counts as so many right ones. Far more poses of bare
# planes lie near the threshold.
CAUTION = {1: 1.0, 2: 1.3}
FITTED_SEED = 0
# The penalty on the square of a weight.
PRIOR = 0.2


class Record(NamedTuple):
    """Of one trial. `terms` has a row for each doubt, and is None where the pose is not fixed."""

    job: tuple
    data_sets: tuple
    right: bool
    is_solvable: bool
    column: int
    terms: np.ndarray | None

    def confidence(self, weights):
        if self.terms is None:
            return 0.0
        return 1 / (1 + np.exp(-np.maximum(self.terms @ weights[self.column], -50)).sum())


def jobs(seed, drawn, simulated=0):
    """Return every listed pair in every form, and so many that are drawn."""
    forms = list(itertools.product(real.EXTRACTORS, ("patches", "planes"), real.HINTS))
    found = [("listed", k, *form) for form in forms for k in range(len(real.listed("lidar")))]
    for k in range(drawn):
        extractor, *form = forms[k // 2 % len(forms)]
        found.append(("unrelated", k, extractor, *form) if k % 2 else ("drive", k, "Open3D", *form))
    found += [("walls", k, "", "planes", "") for k in range(simulated)]
    unrelated = (k for k in itertools.count(10**6) if not wall_scene(k)[0].shared)
    found += [("walls", k, "", "planes", "") for k in itertools.islice(unrelated, 2 * simulated)]
    found += [("scenes", k, "", list(KINDS)[k % 5], "") for k in range(simulated // 3)]
    return [(*job, seed) for job in found]


def run(job):
    group, number, extractor, kind, hint, seed = job
    rng = np.random.default_rng([seed, number, len(extractor), len(kind), len(hint)])
    if extractor:
        draw = {"drive": real.along_the_drive, "unrelated": real.strangers}.get(group)
        views = draw(rng) if draw else real.listed("lidar")[number]
        trial = real.draw(views, extractor, kind, hint, rng)
        result, doubts = examined(*trial.arguments, **trial.options)
        sets = real.data_set_of(views.source), real.data_set_of(views.target)
        is_solvable = group == "listed" and real.is_solvable(views, extractor, kind)
        return Record(job, sets, trial.is_right(result.T_target_source), is_solvable, *doubts)
    if group == "walls":
        (*_, shared, _), scene = wall_scene(number)
    else:
        count = int(rng.integers(6, 30))
        shared = int(rng.integers(3, count)) * (number % 2)
        scene = landmark_scene(kind, number, count=count, shared=shared)
    result, doubts = examined(scene.source, scene.target, KINDS[kind][0]())
    return Record(job, (), bool(shared and is_right(result, scene)), False, *doubts)


def examined(*arguments, **options):
    """Return the result of `align`, and the column and the terms of its doubts."""
    result, doubts = examine(*arguments, **options)
    if doubts is None:
        return result, (0, None)
    blocks = []
    for sort in verdict.MODEL:
        if terms := getattr(doubts, sort):
            blocks.append(np.zeros((len(next(iter(terms.values()))), len(NAMES))))
            for name, values in terms.items():
                blocks[-1][:, NAMES.index((sort, name))] = values
    return result, (verdict.KINDS.index(doubts.kind), np.vstack(blocks))


def collect(jobs):
    kernels.warm_up(print)
    kernels.threads.thread_count = lambda: 1
    for name in real.stored():
        if "_drive/" not in name:
            real.patches(name, "ours")
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.map(run, jobs, 16)


def fit(records):
    """Return the weights under which it is likeliest that just the right poses are right."""
    weights, records = SHIPPED.copy(), [each for each in records if each.terms is not None]
    for column, caution in CAUTION.items():
        _fit_column(weights[column], [each for each in records if each.column == column], caution)
    return weights


def _fit_column(weights, records, caution):
    terms, right = np.vstack([each.terms for each in records]), np.array([e.right for e in records])
    owners = np.arange(len(records)).repeat([len(each.terms) for each in records])
    is_free, counts = (
        [name not in CHOSEN for name in NAMES] & (weights != 0),
        np.where(right, 1, caution),
    )
    given, terms = terms @ (weights * ~is_free), terms[:, is_free]

    def loss(free):
        odds = np.exp(np.clip(-given - terms @ free, -50, 50))
        against = np.bincount(owners, odds)
        slopes = counts * (1 / (1 + against) - ~right / against)
        total = counts @ (np.log1p(against) - ~right * np.log(against))
        return total + PRIOR * free @ free, 2 * PRIOR * free - (slopes[owners] * odds) @ terms

    weights[is_free] = minimize(loss, weights[is_free], jac=True).x


def held_out(records, training):
    """Return the confidence in each, by weights fitted without either of its data sets."""
    models = {
        sets: fit([each for each in training if not sets & set(each.data_sets)])
        for sets in {frozenset(each.data_sets) for each in records}
    }
    return [each.confidence(models[frozenset(each.data_sets)]) for each in records]


def report(records, confidences):
    """Print what the shipped weights accept, and what the held-out ones do."""
    outcomes = [
        (each, each.confidence(SHIPPED) >= verdict.ACCEPTED, confidence >= verdict.ACCEPTED)
        for each, confidence in zip(records, confidences, strict=True)
    ]

    def cells(chosen):
        return [
            sum(found[k] and found[0].right == is_right for found in chosen)
            for k in (2, 1)
            for is_right in (True, False)
        ]

    columns = (
        "held out: accepted and right",
        "and wrong",
        "as fitted: accepted and right",
        "and wrong",
    )
    head("extractor", "kind", "given", "solvable", "found", *columns)
    for form, group in itertools.groupby(
        (e for e in outcomes if e[0].job[0] == "listed"), lambda e: e[0].job[2:5]
    ):
        chosen = list(group)
        row(
            *form,
            sum(e[0].is_solvable for e in chosen),
            sum(e[0].right for e in chosen),
            *cells(chosen),
        )
    print()
    head("pairs", "kind", "count", "found", *columns)
    for key in itertools.product(("listed", "drive", "unrelated"), ("patches", "planes")):
        chosen = [each for each in outcomes if each[0].job[0:4:3] == key]
        row(*key, len(chosen), sum(each[0].right for each in chosen), *cells(chosen))
    row("**all**", "", len(outcomes), sum(each.right for each in records), *cells(outcomes))
    print()
    print_thresholds(records, confidences)
    print_reliability(
        [Outcome(False, e.right, c) for e, c in zip(records, confidences, strict=True)]
    )
    for each, is_accepted, _ in outcomes:
        if is_accepted and not each.right:
            print(f"accepted and wrong: {each.job}")


def print_thresholds(records, confidences):
    """Print what would pass at other thresholds."""
    forms = {
        "patches": lambda e: e.job[2:5] == ("Open3D", "patches", ""),
        "planes with `up`": lambda e: e.job[2:5] == ("Open3D", "planes", "up"),
        "solvable planes with a guess": lambda e: (
            e.job[2:5] == ("Open3D", "planes", "guess") and e.is_solvable
        ),
    }
    head("confidence from", *forms, f"wrong, of {len(records):,}")
    for least in (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999):
        passed = [e for e, c in zip(records, confidences, strict=True) if c >= least]
        right = [each for each in passed if each.right and each.job[0] == "listed"]
        row(least, *(sum(map(f, right)) for f in forms.values()), sum(not e.right for e in passed))
    print()


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.landmark_verdict", description=__doc__)
    parser.add_argument("task", choices=("fit", "measure"))
    parser.add_argument("--seed", type=int, default=1, help="of the pairs that are measured")
    parser.add_argument("--pairs", type=int, default=10_000)
    arguments = parser.parse_args()
    training = collect(jobs(FITTED_SEED, 7620, 900))
    if arguments.task == "fit":
        weights = dict(zip(NAMES, fit(training).T.round(2).tolist(), strict=True))
        pprint.pp(
            {
                sort: {name: weights[sort, name] for name in terms}
                for sort, terms in verdict.MODEL.items()
            }
        )
    else:
        records = collect(jobs(arguments.seed, arguments.pairs - len(jobs(0, 0))))
        report(records, held_out(records, training))


if __name__ == "__main__":
    main()
