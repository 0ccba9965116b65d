"""Fits the verdict's coefficients to records, by maximum likelihood with a weak prior."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.verdict.trials import family
from clipper_ros.registration.scans import verdict

# Scenes that fix no pose. They do not teach the first question: they match as well as any could.
EVEN = ("corridor", "corridor_along_its_middle", "tunnel_with_a_vehicle", "open_road")
REPEATING = ("colonnade", "rows", "empty_room")
# The three drives bring most pairs, so a pair of another real set counts for more.
WEIGHTS = {"nclt": 1.0, "orchard": 1.0, "kitti": 1.0, "simulated": 0.5}
OTHER_WEIGHT = 2.0
# An even scene stands for a whole tunnel, in which every pair would be as wrong.
EVEN_WEIGHT = 5.0
# Each pair also counts this much without its right pose, as if the search had missed that.
MISSED_WEIGHT = 0.15
# The penalty on the square of a coefficient, for terms of unit variance.
PRIOR, HURDLE_PRIOR = 0.1, 0.02
# By the scores alone, a right pose and a wrong one are this likely to teach the last two questions.
SOUND, TEMPTING = 0.9, 0.01
# Each held-out model is fitted to at most so many records, about as many as `verdict.json` is.
HELD_OUT_RECORDS = 7000


def fit(records):
    """Return a model, in the form of `verdict.json`."""
    records = [r for r in records if r.evidence and r.trial.kind not in ("weak", "mirrored_street")]
    model = _fit_match([r for r in records if r.trial.kind not in EVEN + REPEATING])
    model |= _fit_hurdles(records, model)
    return {
        part: {k: round(float(v), 3) for k, v in terms.items()} for part, terms in model.items()
    }


def held_out(records, training):
    """Return `Record.judged` of each, by a model that has seen nothing of the record's family.

    The simulated scenes are in every fit, as only they teach the last two questions.
    """
    training = training[:: len(training) // HELD_OUT_RECORDS + 1]
    models = {
        name: fit([r for r in training if name == "simulated" or family(r.trial.data_set) != name])
        for name in {family(record.trial.data_set) for record in records}
    }
    return [record.judged(models[family(record.trial.data_set)]) for record in records]


def _fit_match(records):
    """Fit a choice among a pair's poses and "none of them", whose score follows the second best."""
    groups = []
    for record in records:
        terms = [verdict.match_terms(each) for each in record.evidence]
        poses = list(zip(terms, np.less_equal(record.errors, 1), strict=True))
        weight = WEIGHTS.get(family(record.trial.data_set), OTHER_WEIGHT)
        groups.append((poses, weight))
        if 0 < len(wrong := [pose for pose in poses if not pose[1]]) < len(poses):
            groups.append((wrong, MISSED_WEIGHT * weight))
    table = _Table([[terms for terms, _ in poses] for poses, _ in groups])
    right = np.array([is_right for poses, _ in groups for _, is_right in poses])
    weights, missed = np.array([weight for _, weight in groups]), table.sums(right) == 0

    def loss(unknowns):
        scores, slope = table.rows @ unknowns[:-1], unknowns[-1]
        top = np.maximum.reduceat(scores, table.starts)
        others = np.where(scores < top[table.group], scores, -np.inf)
        second = np.maximum.reduceat(others, table.starts)
        level = np.where(np.isfinite(second), np.minimum(second, 0), 0)
        odds = np.exp(np.maximum(scores - top[table.group], -60))
        none = np.exp(np.clip(slope * level - top, -60, 60))
        total, good = none + table.sums(odds), table.sums(odds * right) + none * missed
        by_none = weights * (none / total - missed)
        by_score = odds * ((weights / total)[table.group] - right * (weights / good)[table.group])
        by_score += (scores == second[table.group]) * (by_none * slope * (level < 0))[table.group]
        return weights @ np.log(total / good), np.r_[by_score @ table.rows, by_none @ level]

    start = np.random.default_rng(0).normal(0, 0.01, len(table.names) + 1)
    *coefficients, slope = _minimise(loss, start, PRIOR * (np.arange(len(start)) > 0))
    return {"match": table.coefficients(coefficients), "chance": {"second": slope}}


def _fit_hurdles(records, model):
    """Fit the last two questions to the poses that the first leaves a chance.

    A right pose clears the constraint and each rival. Any other pose fails somewhere, also one
    that is right by luck in a scene that does not fix it.
    """
    constraints, rivals, passes, before, weights = [], [], [], [], []
    for record in records:
        ranked = record.ranked(model)
        best, *others = (record.evidence[k] for k in ranked)
        is_sound = record.errors[ranked[0]] <= 1 and record.trial.kind not in EVEN + REPEATING
        scores = [verdict.score(each, model) for each in (best, *others)]
        chance = math.prod(verdict.by_scores(scores[0], scores[1:], [], model))
        if others and chance > (SOUND if is_sound else TEMPTING):
            constraints.append([verdict.constraint_terms(best)])
            rivals.append(
                [verdict.rival_terms(best, *each) for each in zip(others, scores[1:], strict=True)]
            )
            passes.append(is_sound)
            weights.append(EVEN_WEIGHT if record.trial.kind in EVEN else 1)
            before.append(0 if is_sound else -math.log(chance))
    tables = {"constraint": _Table(constraints), "rival": _Table(rivals)}
    split = [len(tables["constraint"].names)]

    def loss(unknowns):
        parts = zip(tables.values(), np.split(unknowns, split), strict=True)
        odds = [(table, table.rows @ part) for table, part in parts]
        against = sum(table.sums(np.logaddexp(0, -each)) for table, each in odds) + before + 1e-12
        losses = np.where(passes, against, -np.log(-np.expm1(-against)))
        slopes = weights * np.where(passes, 1, -1 / np.expm1(np.minimum(against, 60)))
        gradients = [(-expit(-each) * slopes[table.group]) @ table.rows for table, each in odds]
        return weights @ losses, np.concatenate(gradients)

    start = np.concatenate([5.0 * (np.arange(len(table.names)) == 0) for table in tables.values()])
    found = np.split(_minimise(loss, start, HURDLE_PRIOR * (start == 0)), split)
    return {name: tables[name].coefficients(part) for name, part in zip(tables, found, strict=True)}


def _minimise(loss, start, priors):
    def with_prior(unknowns):
        value, gradient = loss(unknowns)
        return value + priors @ unknowns**2, gradient + 2 * priors * unknowns

    return minimize(with_prior, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}).x


class _Table:
    """Groups of terms as standardised `rows`. The first term is the constant."""

    def __init__(self, groups):
        self.names, sizes = list(groups[0][0]), [len(group) for group in groups]
        self.starts, self.group = np.cumsum([0, *sizes[:-1]]), np.repeat(range(len(sizes)), sizes)
        values = np.array([list(terms.values()) for group in groups for terms in group])
        self._mean, self._scale = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-3)
        self._mean[0], self._scale[0] = 0, 1
        self.rows = (values - self._mean) / self._scale

    def sums(self, values):
        return np.add.reduceat(values, self.starts)

    def coefficients(self, standardised):
        plain = standardised / self._scale
        plain[0] -= plain @ self._mean
        return dict(zip(self.names, plain, strict=True))
