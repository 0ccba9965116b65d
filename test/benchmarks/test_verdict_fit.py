"""The benchmark of the verdict keeps evidence that gives the same answer, and can fit to it."""

import json
from dataclasses import asdict

import pytest

from benchmarks.verdict import fitting, records
from benchmarks.verdict.trials import Trial
from clipper_ros.registration.scans import verdict

KINDS = ("street", "other_street", "corridor", "empty_room")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    trials = [Trial("simulated", kind, "", 8, number) for kind in KINDS for number in range(2)]
    lines = (json.dumps(asdict(records.run(trial)), default=float) for trial in trials)
    path = tmp_path_factory.mktemp("verdict") / "records.jsonl"
    path.write_text("\n".join(lines))
    return records.read([path])


def test_kept_evidence_gives_the_verdict_of_the_run(found):
    accepted = [record.judged(verdict.fitted())[0] >= verdict.ACCEPTED for record in found]
    assert accepted == [record.accepted for record in found] == [True] * 2 + [False] * 6


def test_a_fit_has_the_terms_of_the_stored_one_and_tells_the_scenes_apart(found):
    model = fitting.fit(found)
    assert {k: set(v) for k, v in model.items()} == {k: set(v) for k, v in verdict.fitted().items()}
    assert [record.judged(model)[0] > 0.5 for record in found] == [True] * 2 + [False] * 6
