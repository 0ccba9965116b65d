"""Gaps in sequence numbers are losses only where one publisher sent them all."""

import pytest

from clipper_ros.ros.base.losses import LossCounter


@pytest.mark.parametrize(
    ("before", "after", "numbers", "lost"),
    [
        ([b"a"], [b"a"], [7, 8, 11, 13], 3),
        ([b"a"], [b"a"], [None, None], 0),
        ([b"a"], [b"a", b"b"], [7, 90, 8], 0),
        ([b"a"], [b"b"], [7, 90], 0),
        ([b"a", b"b"], [b"a", b"b"], [7, 90, 8], 0),
    ],
)
def test_gaps_count_while_there_is_one_publisher(before, after, numbers, lost):
    counter = LossCounter()
    counter.confirm(before)
    for number in numbers:
        counter.note(number)
    counter.confirm(after)
    assert counter.lost == lost
    assert counter.is_blind == (None in numbers or len(after) > 1)
