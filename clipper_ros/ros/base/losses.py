"""Counts the messages that were published on a topic but never arrived."""

from __future__ import annotations


class LossCounter:
    """Adds up the gaps in a publisher's sequence numbers.

    rclpy does not tell who sent a message, so gaps count only while there is one publisher. Humble
    and Cyclone DDS give no numbers, and Cyclone's event for a lost message does not report gaps.

    Attributes:
        lost: the count up to the last `confirm`.
    """

    def __init__(self) -> None:
        self.lost = 0
        self._unconfirmed = 0
        self._newest: int | None = None
        self._publishers: list[bytes] = []
        self._lacks_numbers = False

    @property
    def is_blind(self) -> bool:
        """Whether messages may now be lost without being counted."""
        return self._lacks_numbers or len(self._publishers) > 1

    def note(self, number: int | None) -> None:
        """Take a message's sequence number, or None where the middleware gives none."""
        if number is not None and self._newest is not None:
            self._unconfirmed += max(number - self._newest - 1, 0)
        self._newest, self._lacks_numbers = number, number is None

    def confirm(self, publishers: list[bytes]) -> None:
        """Count the gaps since the last call, if then and now there is the same one publisher."""
        if len(publishers) == 1 and publishers == self._publishers:
            self.lost += self._unconfirmed
        else:
            self._newest = None
        self._unconfirmed, self._publishers = 0, publishers
