"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], total: int, unit: str) -> Iterator[Item]:
    """Yield `items` under a bar. A log gets a line now and then; without tqdm there is no bar."""
    try:
        from tqdm import tqdm
    except ImportError:
        yield from items
        return
    interval = 0.1 if sys.stderr.isatty() else 10.0
    with tqdm(items, total=total, unit=f" {unit}", mininterval=interval) as bar:
        yield from bar


def bar_lifted() -> AbstractContextManager[object]:
    """Return a context in which a line can be written without running into a bar."""
    module = sys.modules.get("tqdm")
    return module.tqdm.external_write_mode(sys.stderr) if module else nullcontext()
