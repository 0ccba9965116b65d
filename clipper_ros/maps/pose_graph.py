"""The poses that fit a pose graph best, by sparse Levenberg-Marquardt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array

MAX_ITERATIONS = 50
# It ends at a step that lowers the cost by less than this share.
SETTLED = 1e-9
FIRST_DAMPING, MAX_DAMPING = 1e-12, 1e3


@dataclass(frozen=True, eq=False)
class Edge:
    """A measured `T_first_second`, and the covariance of a small motion after it: T · exp(e)."""

    first: int
    second: int
    T: Array
    covariance: Array


def optimise(nodes: Sequence[int], edges: Sequence[Edge], T_world_first: Array) -> Array:
    """Return the (n, 4, 4) poses of the `nodes` of a connected graph, given that of the first.

    It needs no starting poses. From an odometry that has drifted by more than half a turn, or from
    drives with unrelated origins, it would end in a wrong minimum.
    """
    if len(nodes) < 2:
        return np.array([T_world_first] * len(nodes)).reshape(-1, 4, 4)
    graph = _Graph(nodes, edges)
    poses = graph.chordal()
    cost, damping = graph.cost(poses), FIRST_DAMPING
    for _ in range(MAX_ITERATIONS):
        moved = graph.step(poses, damping)
        if (lower := graph.cost(moved)) <= cost:
            poses, gain, cost, damping = moved, cost - lower, lower, damping / 100
            if gain <= SETTLED * (cost + 1):
                break
        elif lower - cost <= SETTLED * (cost + 1) or (damping := damping * 100) > MAX_DAMPING:
            break
    return np.asarray(T_world_first @ poses)


class _Graph:
    """The edges as arrays. Poses are in the frame of the first node, which never moves."""

    def __init__(self, nodes: Sequence[int], edges: Sequence[Edge]) -> None:
        row = {node: k for k, node in enumerate(nodes)}
        self._count = len(nodes)
        self._ends = np.array([(row[edge.first], row[edge.second]) for edge in edges]).T
        self._measured = np.array([edge.T for edge in edges])
        self._covariances = np.array([edge.covariance for edge in edges])
        self._whitening = np.linalg.inv(np.linalg.cholesky(self._covariances))

    def chordal(self) -> Array:
        """Return poses from two linear problems (Carlone et al., ICRA 2015): turns, then shifts."""
        variances = self._covariances.diagonal(axis1=1, axis2=2).reshape(-1, 2, 3).mean(axis=2)
        shift, turn = (np.eye(3) / np.sqrt(each)[:, None, None] for each in variances.T)
        back = turn @ _transposed(self._measured[:, :3, :3])
        from_first, to_first = (self._ends == 0)[..., None, None]
        known = back * from_first - turn * to_first
        rough = self._solve(-back, turn, known.reshape(-1, 3)).reshape(-1, 3, 3)
        left, _, right = np.linalg.svd(_transposed(rough))
        left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
        poses = np.tile(np.eye(4), (self._count, 1, 1))
        poses[1:, :3, :3] = left @ right
        ways = shift @ poses[self._ends[0], :3, :3] @ self._measured[:, :3, 3:]
        poses[1:, :3, 3] = self._solve(-shift, shift, ways.ravel()).reshape(-1, 3)
        return poses

    def cost(self, poses: Array) -> float:
        """Return the sum of the squared errors, in standard deviations."""
        return float(((self._whitening @ self._errors(poses)[0][..., None]) ** 2).sum())

    def step(self, poses: Array, damping: float) -> Array:
        """Return the poses after one damped Gauss-Newton step."""
        from scipy.spatial.transform import Rotation

        errors, between = self._errors(poses)
        back = _transposed(self._measured[:, :3, :3])
        first, second = np.zeros((2, len(errors), 6, 6))
        first[:, :3, :3], first[:, :3, 3:] = -back, back @ _skews(between[:, :3, 3])
        second[:, :3, :3] = back @ between[:, :3, :3]
        bend = _skews(errors[:, 3:])
        second[:, 3:, 3:] = np.eye(3) + bend / 2 + bend @ bend / 12
        first[:, 3:, 3:] = -second[:, 3:, 3:] @ _transposed(between[:, :3, :3])
        wanted = -(self._whitening @ errors[..., None]).ravel()
        twists = self._solve(self._whitening @ first, self._whitening @ second, wanted, damping)
        shifts, turns = twists.reshape(-1, 2, 3).swapaxes(0, 1)
        motions = np.tile(np.eye(4), (self._count, 1, 1))
        motions[1:, :3, 3], motions[1:, :3, :3] = shifts, Rotation.from_rotvec(turns).as_matrix()
        return np.asarray(poses @ motions)

    def _errors(self, poses: Array) -> tuple[Array, Array]:
        from scipy.spatial.transform import Rotation

        between = np.linalg.solve(poses[self._ends[0]], poses[self._ends[1]])
        rest = np.linalg.solve(self._measured, between)
        turns = Rotation.from_matrix(rest[:, :3, :3]).as_rotvec()
        return np.hstack([rest[:, :3, 3], turns]), between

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


def _skews(vectors: Array) -> Array:
    return np.cross(np.eye(3), vectors[:, None])
