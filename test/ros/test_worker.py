"""The worker answers each job once, whatever happens to it."""

import threading

import pytest
import rclpy
from rclpy.guard_condition import GuardCondition

from clipper_ros import InputError
from clipper_ros.ros.base.managed_node import ManagedNode
from clipper_ros.ros.base.parameters import NodeSettings
from clipper_ros.ros.base.worker import Job, Worker
from clipper_ros.ros.harness import wait_until


class Owner:
    def __init__(self):
        self.answers, self.reports = [], []
        self.started, self.may_end = threading.Event(), threading.Event()
        self.worker = Worker(lambda: None, self.reports.append)

    def submit(self, name, work=lambda: "done", queue_length=2):
        def answer(outcome):
            self.answers.append((name, outcome.split(":")[0]))

        self.worker.submit(Job(work, answer, answer), queue_length)

    def block(self):
        self.submit("slow", lambda: self.started.set() or (self.may_end.wait(60) and "done"))
        assert self.started.wait(60)

    def collect(self, count):
        wait_until(lambda: self.worker.deliver() or len(self.answers) >= count, "the answers")
        return self.answers


@pytest.fixture
def owner():
    owner = Owner()
    yield owner
    owner.may_end.set()
    owner.worker.close()


def test_the_oldest_waiting_jobs_make_room(owner):
    owner.block()
    for name in "abcd":
        owner.submit(name)
    assert owner.answers == [("a", "dropped"), ("b", "dropped")]
    assert (owner.worker.dropped, owner.worker.backlog) == (2, 2)
    owner.may_end.set()
    assert owner.collect(5)[2:] == [("slow", "done"), ("c", "done"), ("d", "done")]


def test_an_abandoned_solve_is_refused_at_once_and_not_answered_again(owner):
    owner.block()
    owner.submit("waiting")
    owner.worker.abandon("for a reason")
    assert owner.answers == [("slow", "dropped"), ("waiting", "dropped")]
    owner.submit("next")
    owner.may_end.set()
    assert owner.collect(3)[2:] == [("next", "done")]


def test_a_failure_is_a_refusal_and_only_ours_is_reported(owner):
    def bad_input():
        raise InputError("no")

    owner.submit("theirs", bad_input, 3)
    owner.submit("ours", lambda: 1 / 0, 3)
    owner.submit("next", queue_length=3)
    assert owner.collect(3) == [
        ("theirs", "bad_input"),
        ("ours", "internal_error"),
        ("next", "done"),
    ]
    assert ["ZeroDivisionError" in report for report in owner.reports] == [True]


def test_closing_does_not_wait_for_a_solve(owner):
    owner.block()
    assert not owner.worker.close()


def test_a_node_gets_its_results_although_every_trigger_is_lost(start_here, monkeypatch):
    class Idle(ManagedNode):
        def set_up(self):
            pass

    monkeypatch.setattr(GuardCondition, "trigger", lambda _: None)
    node, answers = start_here(Idle, "idle", NodeSettings()), []
    node.submit(lambda: "done", answers.append, answers.append, queue_length=1)
    wait_until(lambda: rclpy.spin_once(node, timeout_sec=0.1) or answers, "the result")
    assert answers == ["done"]
