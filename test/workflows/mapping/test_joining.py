"""A join faces all that it makes overlap."""

from contextlib import ExitStack

import numpy as np

from benchmarks.buildings import building, rebuilt
from benchmarks.lookalikes import mapped, merged
from clipper_ros import simulation as sim
from clipper_ros.workflows.mapping.session import Session


def test_another_day_is_merged_and_another_building_is_not():
    same, other = merged(2)
    assert same == "rightly"
    assert "contradicts" in other


def test_a_session_leaves_the_map_once_it_contradicts_it():
    own, rng = building(2), np.random.default_rng(0)
    poses = own.way(1.3)[:36]
    scene, joined = rebuilt(own, poses[12:], poses[0]).scene(0, 0), []
    with ExitStack() as files:
        session = Session(mapped(files, own, 0, poses))
        for T in poses:
            session.closer.add(sim.scan(scene, T, own.lidar, rng), T)
            session.closer.search()
            joined.append(session.T_map_odom is not None)
        assert any(joined)
        assert (joined[-1], session.atlas.parts()) == (False, [[0], [1]])
        assert "walls" in session.dispute
