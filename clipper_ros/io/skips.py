"""Counts and names the parts of a recording that could not be used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

# Of each kind, this many are named. A recording may have a bad item in every message.
NAMED = 3
BROKEN_SCANS, BAD_POSES = "broken scans", "bad poses"


class Skips:
    """`counts` holds how many items of each kind were left out, and `first` why the first was.

    `tell` gets the warnings.
    """

    def __init__(self, tell: Callable[[str], None] = lambda _: None) -> None:
        self.tell = tell
        self.counts: Counter[str] = Counter()
        self.first: dict[str, str] = {}
        self._times: Counter[str] = Counter()

    def add(self, kind: str, why: str, count: int = 1) -> None:
        """Take `count` items of a `kind`, which is a plural such as "broken scans"."""
        self.counts[kind] += count
        self.first.setdefault(kind, why)
        self._times[kind] += 1
        if self._times[kind] <= NAMED:
            self.tell(f"skipped: {why}")
        elif self._times[kind] == NAMED + 1:
            self.tell(f"further {kind} are skipped and counted, but not named")

    def summary(self) -> str:
        """Return the counts in words, or ""."""
        return ", ".join(f"{kind}: {count}" for kind, count in self.counts.items())
