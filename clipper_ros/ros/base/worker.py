"""The thread that solves, behind a bounded queue."""

from __future__ import annotations

import threading
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from clipper_ros.errors import InputError
from clipper_ros.registration.result import Cause


@dataclass(frozen=True, eq=False)
class Job:
    """`work` runs on the worker's thread. Then its owner gets `done(result)` or `refused(why)`."""

    work: Callable[[], Any]
    done: Callable[[Any], None]
    refused: Callable[[str], None]


class Worker:
    """Runs jobs one by one. Each is answered exactly once, on the thread that owns the worker.

    Args:
        wake: called from the worker's thread, to have the owner call `deliver`.
        report: takes the traceback of a job that failed through no fault of its input.
    """

    def __init__(self, wake: Callable[[], None], report: Callable[[str], None]) -> None:
        self.dropped = 0
        self._wake = wake
        self._report = report
        self._changed = threading.Condition()
        self._waiting: deque[Job] = deque()
        self._running: Job | None = None  # None too once it has been abandoned.
        self._finished: deque[tuple[Job, Callable[[], None]]] = deque()
        self._is_busy = False
        self._is_closed = False
        self._thread = threading.Thread(target=self._serve, name="worker", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """The number of jobs that wait for their turn."""
        return len(self._waiting)

    def submit(self, job: Job, queue_length: int) -> None:
        """Queue `job`. The oldest ones make room for it, which keeps the results fresh."""
        with self._changed:
            self._waiting.append(job)
            # An idle thread is about to take the first, which therefore does not count as waiting.
            first = 0 if self._is_busy else 1
            surplus = list(self._waiting)[first:-queue_length]
            for old in surplus:
                self._waiting.remove(old)
            self._changed.notify()
        self._drop(surplus, "input comes faster than it is solved; send less or raise queue_length")

    def abandon(self, why: str) -> None:
        """Refuse every unanswered job at once. One in mid-solve runs out, and is discarded."""
        with self._changed:
            jobs = [job for job, _ in self._finished]
            jobs += [self._running] if self._running else []
            jobs += self._waiting
            self._finished.clear()
            self._running = None
            self._waiting.clear()
        self._drop(jobs, why)

    def deliver(self) -> None:
        """Answer the jobs that have finished."""
        while self._finished:
            _, answer = self._finished.popleft()
            answer()

    def close(self) -> bool:
        """End the thread. Return False if it is in mid-solve, which cannot be interrupted."""
        with self._changed:
            self._is_closed = True
            is_busy = self._is_busy
            self._changed.notify()
        if not is_busy:
            self._thread.join()
        return not is_busy

    def _drop(self, jobs: list[Job], why: str) -> None:
        self.dropped += len(jobs)
        for job in jobs:
            job.refused(Cause.DROPPED.because(why))

    def _serve(self) -> None:
        while self._run_next():
            pass

    def _run_next(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closed)
            if self._is_closed:
                return False
            job = self._running = self._waiting.popleft()
            self._is_busy = True
        answer = self._attempt(job)
        with self._changed:
            if self._running is job and not self._is_closed:
                self._finished.append((job, answer))
                self._wake()
            self._running = None
            self._is_busy = False
        return True

    def _attempt(self, job: Job) -> Callable[[], None]:
        try:
            return partial(job.done, job.work())
        except InputError as error:
            return partial(job.refused, Cause.BAD_INPUT.because(str(error)))
        except Exception as error:
            self._report(traceback.format_exc())
            detail = f"{error!r}; the node's log has the traceback"
            return partial(job.refused, Cause.INTERNAL_ERROR.because(detail))
