"""A progress bar on standard error."""

from __future__ import annotations

import importlib.util
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

Item = TypeVar("Item")

LINE_PERIOD = 10.0  # seconds


def with_progress(items: Iterable[Item], total: int, unit: str) -> Iterator[Item]:
    """Yield `items` under a bar. A log, or a terminal without tqdm, gets a line now and then."""
    if sys.stderr.isatty() and importlib.util.find_spec("tqdm"):
        from tqdm import tqdm

        with tqdm(items, total=total, unit=f" {unit}") as bar:
            yield from bar
        return
    told = time.monotonic()
    for count, item in enumerate(items):
        if time.monotonic() - told >= LINE_PERIOD:
            told = time.monotonic()
            print(f"{count:,} of {total:,} {unit}", file=sys.stderr, flush=True)
        yield item


def bar_lifted() -> AbstractContextManager[object]:
    """Return a context in which a line can be written without running into a bar."""
    module = sys.modules.get("tqdm")
    return module.tqdm.external_write_mode(sys.stderr) if module else nullcontext()
