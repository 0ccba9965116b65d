"""Answers a misspelt name with the one that was probably meant."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable

from clipper_ros.errors import InputError


def suggest(name: str, known: Collection[str]) -> str:
    """Return "did you mean ...?" if a known name is close, and otherwise list them all."""
    by_folded = {each.lower(): each for each in known}
    close = difflib.get_close_matches(name.lower(), by_folded, n=1)
    return f"did you mean {by_folded[close[0]]!r}?" if close else f"choose from {', '.join(known)}"


def check_names(given: Iterable[str], known: Collection[str], what: str = "setting") -> None:
    """Raise an `InputError` with a suggestion at the first of `given` that is not `known`."""
    for name in given:
        if name not in known:
            raise InputError(f"unknown {what} {name!r}; {suggest(name, known)}")
