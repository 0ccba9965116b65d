"""Pairs the messages of two streams by their stamps."""

from __future__ import annotations

import time
from typing import Generic, TypeVar

Item = TypeVar("Item")

MAX_WAITING = 20  # A stream may lag the other by two seconds at a LiDAR's usual 10 Hz.


class StampPairing(Generic[Item]):
    """Pairs each arrival with the nearest that waits on the other side. None is used twice.

    Attributes:
        unpaired: how many were given up on.
    """

    def __init__(self) -> None:
        self.unpaired = 0
        self._waiting: tuple[list[tuple[float, Item]], ...] = ([], [])
        self._first_miss: tuple[float, float] | None = None  # When, and by what offset.

    def add(
        self, side: int, stamp: float, item: Item, tolerance: float
    ) -> tuple[Item, Item] | None:
        """Take an item of side 0 or 1. Return the pair that it completes, side 0 first."""
        own, other = self._waiting[side], self._waiting[1 - side]
        gaps = [abs(stamp - each) for each, _ in other]
        if not gaps or min(gaps) > tolerance:
            own.append((stamp, item))
            self._give_up(own, len(own) - MAX_WAITING)
            if other and self._first_miss is None:
                first, second = self._waiting
                self._first_miss = time.monotonic(), first[-1][0] - second[-1][0]
            return None
        self._first_miss = None
        nearest = gaps.index(min(gaps))
        _, partner = other.pop(nearest)
        # Each stream is in order, so what came before this pair has missed its partner.
        self._give_up(other, nearest)
        self._give_up(own, len(own))
        return (partner, item) if side else (item, partner)

    def lasting_offset(self, seconds: float) -> float | None:
        """Return side 0's stamp less side 1's, if both have come for `seconds` without a pair."""
        if self._first_miss is None:
            return None
        since, offset = self._first_miss
        return offset if time.monotonic() - since >= seconds else None

    def clear(self) -> None:
        """Give up on all that wait."""
        self._first_miss = None
        for waiting in self._waiting:
            self._give_up(waiting, len(waiting))

    def _give_up(self, waiting: list[tuple[float, Item]], count: int) -> None:
        count = max(count, 0)
        self.unpaired += count
        del waiting[:count]
