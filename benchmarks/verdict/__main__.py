"""Draws and registers pairs, reports on them, and fits the verdict to them."""

import argparse
import json
from pathlib import Path

from benchmarks.verdict import fitting, records, report
from benchmarks.verdict.suites import SUITES
from clipper_ros.registration.scans import verdict

# What `verdict.json` is fitted to: the seed, and the count of each suite.
TRAINING_SEED = 1
TRAINING = {"drives": 3000, "spoiled": 40, "files": 3, "simulated": 80, "cut": 1, "strangers": 100}
TRAINING_FILE = Path("out/verdict/training.jsonl")


def run(arguments):
    counts = dict(zip(arguments.suites[::2], map(int, arguments.suites[1::2]), strict=True))
    records.collect(_trials(counts, arguments.seed), arguments.out, arguments.resume)
    _report([arguments.out], [])


def fit(arguments):
    if not arguments.files:
        records.collect(_trials(TRAINING, TRAINING_SEED), TRAINING_FILE, resume=True)
    files = arguments.files or [TRAINING_FILE]
    model = fitting.fit(records.read(files))
    verdict.MODEL_FILE.write_text(json.dumps(model, indent=2) + "\n")
    verdict.fitted.cache_clear()
    _report(files, [])


def _trials(counts, seed):
    return [trial for name, count in counts.items() for trial in SUITES[name](seed, count)]


def _report(files, training):
    found = records.read(files)
    outcomes = {"as fitted": [record.judged(verdict.fitted()) for record in found]}
    if training:
        outcomes["held out"] = fitting.held_out(found, records.read(training))
    report.by_set(found, outcomes)
    for name, judged in outcomes.items():
        print(f"\n## {name}")
        report.spoiled(found, judged)
        report.calibration(judged)
        report.closest_calls(found, judged)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdict", description=__doc__)
    commands = parser.add_subparsers(required=True)
    command = commands.add_parser("run", help="register pairs, and keep their evidence")
    command.add_argument("suites", nargs="+", metavar="SUITE COUNT", help=", ".join(SUITES))
    command.add_argument("--seed", type=int, default=0)
    command.add_argument("--out", type=Path, default=Path("out/verdict/run.jsonl"))
    command.add_argument("--resume", action="store_true", help="go on with an interrupted run")
    command.set_defaults(do=run)
    command = commands.add_parser("report", help="judge kept evidence with the present verdict")
    command.add_argument("files", nargs="+")
    command.add_argument("--held-out", nargs="+", default=[], metavar="TRAINING_FILE")
    command.set_defaults(do=lambda arguments: _report(arguments.files, arguments.held_out))
    command = commands.add_parser("fit", help="write verdict.json")
    command.add_argument("files", nargs="*", help=f"by default {TRAINING_FILE}, completed first")
    command.set_defaults(do=fit)
    arguments = parser.parse_args()
    arguments.do(arguments)


if __name__ == "__main__":
    main()
