"""Two streams give the same pairs however they are interleaved."""

import numpy as np
import pytest

from clipper_ros.ros.clipper.stamp_pairing import MAX_WAITING, StampPairing


@pytest.mark.parametrize("seed", range(20))
def test_exactly_the_stamps_within_the_tolerance_pair(seed):
    rng = np.random.default_rng(seed)
    frames = [np.flatnonzero(rng.random(MAX_WAITING) < 0.7).tolist() for _ in range(2)]
    streams = [iter(each) for each in frames]
    pairing, pairs = StampPairing(), []
    for side in rng.permutation([0] * len(frames[0]) + [1] * len(frames[1])):
        frame = next(streams[side])
        pairs.append(pairing.add(side, 0.1 * frame + 0.02 * side, (side, frame), 0.05))
    shared = sorted(set(frames[0]) & set(frames[1]))
    assert [pair for pair in pairs if pair] == [((0, frame), (1, frame)) for frame in shared]
    pairing.clear()
    assert pairing.unpaired == len(frames[0]) + len(frames[1]) - 2 * len(shared)


def test_a_stream_without_a_partner_keeps_only_its_newest():
    pairing = StampPairing()
    for stamp in range(MAX_WAITING + 5):
        pairing.add(0, stamp, stamp, 0.05)
    assert (pairing.unpaired, pairing.lasting_offset(0)) == (5, None)
    assert pairing.add(1, 4, "late", 0.05) is None
    assert (pairing.lasting_offset(0), pairing.lasting_offset(3600)) == (MAX_WAITING, None)
    assert pairing.add(1, 5, "in time", 0.05) == (5, "in time")
    assert pairing.lasting_offset(0) is None
