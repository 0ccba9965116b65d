"""`match` works in the callers' frames, and says what the scene leaves free."""

import numpy as np
import pytest

from clipper_ros import simulation as sim
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.geometry.se3 import apply, pose_gap
from clipper_ros.registration.match import match

OFF = sim.pose(0.3, -0.2, 0.05, yaw=0.02)


def view(points):
    return Scales(clean(points)).view(0.4)


@pytest.mark.parametrize("is_bare", [False, True])
@pytest.mark.parametrize("frame", [sim.pose(), sim.pose(5e5, 4e6, 90, yaw=2)])
def test_a_guess_is_drawn_to_the_truth_in_any_frame(frame, is_bare):
    source, target, truth = sim.street_pair(0, sim.SPINNING_32)
    own = source[::20].astype(np.float32) if is_bare else view(source)
    found = match(own, view(apply(frame, target)), frame @ truth @ OFF)
    assert pose_gap(found.T, frame @ truth)[0] < 0.05
    assert found.is_fixed
    assert found.evidence.overlap > 0.5
    assert not found.pose.expects(frame @ truth @ OFF)


def test_a_corridor_leaves_its_length_free():
    rng, corridor = np.random.default_rng(0), sim.corridor()
    near, far = (sim.scan(corridor, sim.pose(x, 0, 1.5), sim.SPINNING_32, rng) for x in (0, 3))
    found = match(view(far), view(near), sim.pose(3) @ OFF)
    assert not found.is_fixed
    assert abs(found.constraint.shift[0]) > 0.9
    assert abs(found.T[1, 3]) < 0.05
