"""Shares work between cores. Kernels release the interpreter's lock, so threads are enough.

Numba's own parallel layer is not used: by default it is unsafe to enter from two threads.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# A robot has other work for its cores, and little is gained past this many.
MAX_THREADS = 4
# Waking a thread costs about as much as this many matrix entries.
ENTRIES_WORTH_A_THREAD = 1_000_000

_ALONE = ContextVar("alone", default=False)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Keep the work within on the caller's thread. That takes longer, but less processor time."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


@functools.cache
def thread_count() -> int:
    """Return how many threads share a job, the caller's included."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_THREADS)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of this `process`: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(thread_count() - 1, thread_name_prefix="clipper_ros")


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return `[function(item) for item in items]`, computed on several cores.

    The caller takes back whatever no thread has begun, so nested and concurrent calls cannot
    wait on each other.
    """
    if len(items) < 2 or thread_count() < 2 or _ALONE.get():
        return [function(item) for item in items]
    try:
        futures = [_pool(os.getpid()).submit(function, item) for item in items[1:]]
    except RuntimeError:  # the interpreter is shutting down and starts no more threads
        return [function(item) for item in items]
    first = function(items[0])
    own = {k: function(items[k + 1]) for k in reversed(range(len(futures))) if futures[k].cancel()}
    return [first, *(own[k] if k in own else future.result() for k, future in enumerate(futures))]


def shares(rows: int, entries_per_row: int) -> list[slice]:
    """Cut `rows` into one slice a thread, or fewer where there is too little work."""
    count = max(1, min(thread_count(), rows, rows * entries_per_row // ENTRIES_WORTH_A_THREAD))
    return [slice(rows * k // count, rows * (k + 1) // count) for k in range(count)]
