"""Runs trials, and keeps the evidence on every pose, so that a verdict can be judged in seconds."""

import json
import multiprocessing
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.verdict.trials import Trial
from clipper_ros import kernels
from clipper_ros.kernels import threads
from clipper_ros.registration.match import uncentred
from clipper_ros.registration.prepared import as_scales
from clipper_ros.registration.register import examine
from clipper_ros.registration.scans import verdict
from clipper_ros.registration.scans.evidence import Evidence


@dataclass(frozen=True)
class Record:
    """The distinct poses of a trial: the `evidence` on each, and its error in tolerances."""

    trial: Trial
    evidence: list[Evidence]
    errors: list[float]
    mirror: Evidence | None
    accepted: bool

    def ranked(self, model):
        """Return the numbers of the poses, the one that a `model` scores best first."""
        scores = [verdict.score(each, model) for each in self.evidence]
        return sorted(range(len(scores)), key=lambda k: -scores[k])

    def judged(self, model):
        """Return the confidence that a `model` has in its best pose, and whether that is right."""
        if not (ranked := self.ranked(model)):
            return 0.0, False
        best, *rivals = (self.evidence[k] for k in ranked)
        found = verdict.judge(best, rivals, mirror=self.mirror, model=model)
        return found.confidence, self.errors[ranked[0]] <= 1


def run(trial):
    pair = trial.draw()
    result, hypotheses = examine(
        [as_scales(cloud, "cloud") for cloud in (pair.source, pair.target)]
    )
    if hypotheses is None:
        return Record(trial, [], [], None, result.accepted)
    errors = [pair.error(uncentred(each.T, *hypotheses.views)) for each in hypotheses.candidates]
    evidence = [each.evidence for each in hypotheses.candidates]
    return Record(trial, evidence, errors, hypotheses.mirror, result.accepted)


def collect(trials, path, resume=False):
    """Run trials on all cores, and write a line for each; to `resume`, those that a file lacks."""
    lines = path.read_text().split("\n")[:-1] if resume and path.exists() else []
    done = {_record(json.loads(line)).trial for line in lines}
    trials = [trial for trial in trials if trial not in done]
    kernels.warm_up(print)
    threads.thread_count = lambda: 1
    path.parent.mkdir(parents=True, exist_ok=True)
    with multiprocessing.get_context("fork").Pool(os.cpu_count()) as pool, path.open("w") as file:
        file.writelines(line + "\n" for line in lines)
        for record in pool.imap(run, trials, 4):
            print(json.dumps(asdict(record), default=float), file=file, flush=True)


def read(paths):
    return [
        _record(json.loads(line)) for path in paths for line in Path(path).read_text().splitlines()
    ]


def _record(fields):
    band = fields["trial"]["band"]
    trial = Trial(**fields["trial"] | {"band": band if isinstance(band, str) else tuple(band)})
    evidence = [Evidence(**each) for each in fields["evidence"]]
    mirror = fields["mirror"] and Evidence(**fields["mirror"])
    return Record(trial, evidence, fields["errors"], mirror, fields["accepted"])
