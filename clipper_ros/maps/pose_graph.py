"""`PoseGraph`: keyframes or submaps, the factors between them, and the poses that fit best."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import (
    fit_rotation,
    from_parts,
    invert,
    rotation_from_vector,
    rotation_vector,
    skew,
    turned,
)
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.io.loop_closure import Closure
from clipper_ros.odometry.keyframes import Keyframe

# After fewer ranges of driving, a place has not been left.
MIN_LOOP = 2.0
MAX_ITERATIONS = 50
# It ends at a step that lowers the cost by less than this share.
SETTLED = 1e-9
FIRST_DAMPING, MAX_DAMPING = 1e-12, 1e3


@dataclass(frozen=True, eq=False, kw_only=True)
class Factor(UncertainPose):
    """A measured `T_target_source` between two nodes: a step of the odometry, a seam or a closure.

    A match `is_sure` if its confidence is far above what is needed.
    """

    source: Keyframe
    target: Keyframe
    is_sure: bool = True

    @property
    def key(self) -> tuple[tuple[int, int], tuple[int, int], bytes]:
        """What tells it from all others of a map."""
        return self.source.key, self.target.key, self.T.tobytes()

    @property
    def is_seam(self) -> bool:
        """Whether it joins neighbours along one drive, and so closes no loop."""
        source, target = self.source, self.target
        driven = abs(source.odometer.distance - target.odometer.distance)
        return source.session == target.session and driven < MIN_LOOP * source.range

    @property
    def correction(self) -> Array:
        """The motion that takes the odometry around the source to that around the target."""
        return self.target.pose @ self.T @ invert(self.source.pose)

    @property
    def own_covariance(self) -> Array:
        """The covariance along the source's axes: of e in `T · exp(e)`, as optimisers take it."""
        return turned(self.covariance, invert(self.T))

    def as_closure(self) -> Closure:
        """Return what users get."""
        return Closure(
            source=self.source.id,
            target=self.target.id,
            source_stamp_ns=self.source.stamp_ns,
            target_stamp_ns=self.target.stamp_ns,
            T_target_source=self.T,
            covariance=self.covariance,
            T_odom_source=self.source.odometry_pose,
            T_odom_target=self.target.odometry_pose,
        )


class PoseGraph:
    """The `nodes` of each session in the order driven, joined by their odometry and by closures.

    Attributes:
        factors: the odometry's steps, then those of the `closures` that belong to these nodes.
    """

    def __init__(self, nodes: Sequence[Keyframe], closures: Iterable[Factor] = ()) -> None:
        self.nodes, self.factors = nodes, []
        for before, node in itertools.pairwise(nodes):
            if before.session == node.session:
                step = node.odometer.noise.between(before.odometer, node.odometer)
                self.factors.append(Factor(step.T, step.covariance, source=node, target=before))
        keys = {node.key for node in nodes}
        self.factors += [each for each in closures if each.source.key in keys]

    def optimise(self, T_world_first: Array) -> Array:
        """Return the (n, 4, 4) poses of a connected graph, by sparse Levenberg-Marquardt.

        It needs no starting poses. From an odometry that has drifted by more than half a turn, or
        from drives with unrelated origins, it would end in a wrong minimum.
        """
        if len(self.nodes) < 2:
            return np.array([T_world_first] * len(self.nodes)).reshape(-1, 4, 4)
        problem = _LeastSquares(self)
        poses = problem.chordal()
        cost, damping = problem.cost(poses), FIRST_DAMPING
        for _ in range(MAX_ITERATIONS):
            moved = problem.step(poses, damping)
            if (lower := problem.cost(moved)) <= cost:
                poses, gain, cost, damping = moved, cost - lower, lower, damping / 100
                if gain <= SETTLED * (cost + 1):
                    break
            elif lower - cost <= SETTLED * (cost + 1) or (damping := damping * 100) > MAX_DAMPING:
                break
        return np.asarray(T_world_first @ poses)


class _LeastSquares:
    """The factors as arrays. Poses are in the frame of the first node, which never moves."""

    def __init__(self, graph: PoseGraph) -> None:
        row, factors = {node.key: k for k, node in enumerate(graph.nodes)}, graph.factors
        self._count = len(row)
        self._ends = np.array([(row[each.target.key], row[each.source.key]) for each in factors]).T
        self._measured = np.array([each.T for each in factors])
        self._covariances = np.array([each.own_covariance for each in factors])
        self._whitening = np.linalg.inv(np.linalg.cholesky(self._covariances))

    def chordal(self) -> Array:
        """Return poses from two linear problems (Carlone et al., ICRA 2015): turns, then shifts."""
        variances = self._covariances.diagonal(axis1=1, axis2=2).reshape(-1, 2, 3).mean(axis=2)
        shift, turn = (np.eye(3) / np.sqrt(each)[:, None, None] for each in variances.T)
        back = turn @ _transposed(self._measured[:, :3, :3])
        from_first, to_first = (self._ends == 0)[..., None, None]
        known = back * from_first - turn * to_first
        rough = self._solve(-back, turn, known.reshape(-1, 3)).reshape(-1, 3, 3)
        poses = np.tile(np.eye(4), (self._count, 1, 1))
        poses[1:, :3, :3] = fit_rotation(_transposed(rough))
        ways = shift @ poses[self._ends[0], :3, :3] @ self._measured[:, :3, 3:]
        poses[1:, :3, 3] = self._solve(-shift, shift, ways.ravel()).reshape(-1, 3)
        return poses

    def cost(self, poses: Array) -> float:
        """Return the sum of the squared errors, in standard deviations."""
        return float(((self._whitening @ self._errors(poses)[0][..., None]) ** 2).sum())

    def step(self, poses: Array, damping: float) -> Array:
        """Return the poses after one damped Gauss-Newton step."""
        errors, between = self._errors(poses)
        back = _transposed(self._measured[:, :3, :3])
        first, second = np.zeros((2, len(errors), 6, 6))
        first[:, :3, :3], first[:, :3, 3:] = -back, back @ skew(between[:, :3, 3])
        second[:, :3, :3] = back @ between[:, :3, :3]
        bend = skew(errors[:, 3:])
        second[:, 3:, 3:] = np.eye(3) + bend / 2 + bend @ bend / 12
        first[:, 3:, 3:] = -second[:, 3:, 3:] @ _transposed(between[:, :3, :3])
        wanted = -(self._whitening @ errors[..., None]).ravel()
        twists = self._solve(self._whitening @ first, self._whitening @ second, wanted, damping)
        shifts, turns = twists.reshape(-1, 2, 3).swapaxes(0, 1)
        return np.concatenate(
            [poses[:1], poses[1:] @ from_parts(rotation_from_vector(turns), shifts)]
        )

    def _errors(self, poses: Array) -> tuple[Array, Array]:
        between = np.linalg.solve(poses[self._ends[0]], poses[self._ends[1]])
        rest = np.linalg.solve(self._measured, between)
        return np.hstack([rest[:, :3, 3], rotation_vector(rest[:, :3, :3])]), between

    def _solve(self, first: Array, second: Array, wanted: Array, damping: float = 0.0) -> Any:
        """Return the least-squares x for `first @ x[i] + second @ x[j] = wanted`, with x[0] = 0."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        count, size = len(first), first.shape[1]
        blocks = np.stack([first, second], axis=1).reshape(-1, size, size)
        layout = blocks, self._ends.T.ravel(), 2 * np.arange(count + 1)
        matrix = sparse.bsr_matrix(layout, (count * size, self._count * size)).tocsc()[:, size:]
        normal = matrix.T @ matrix
        normal = (normal + sparse.diags(damping * normal.diagonal())).tocsc()
        factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return factors.solve(matrix.T @ wanted)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)
