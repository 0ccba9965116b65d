"""How commands talk: results on standard output, all else on standard error."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from enum import IntEnum

from clipper_ros.errors import InputError
from clipper_ros.io.progress import Item, bar_lifted, with_progress

PROGRAM = "clipper-ros"


class Status(IntEnum):
    """The exit status. A fault of ours must not pass for a refusal, so it has its own."""

    DONE = 0
    REFUSED = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    INTERNAL_ERROR = 70
    INTERRUPTED = 130


def note(message: str) -> None:
    """Tell the user about progress or trouble."""
    with bar_lifted():
        print(f"{PROGRAM}: {message}", file=sys.stderr, flush=True)


def watch_places(places: Sequence[Item]) -> Iterator[Item]:
    """Show the progress through the places of a map."""
    return with_progress(places, len(places), "places")


def emit(result: str) -> None:
    """Write a result. A reader that has gone, as `head` does, is no error."""
    try:
        with bar_lifted():
            print(result, end="", flush=True)
    except OSError as error:
        # Python would otherwise fail again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"the result cannot be written: {error.strerror}") from None
