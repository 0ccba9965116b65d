"""A drive's pose graph in the g2o text format.

An edge's information is the upper triangle over x, y, z and the rotation, along the axes of its
second vertex. The rotation is in radians, as GTSAM reads it; g2o's own solver takes it for the
vector of a quaternion, and so weighs it a quarter as much.
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.io.files import PathLike, write_text
from clipper_ros.workflows.loop_closure.offline import Drive
from clipper_ros.workflows.loop_closure.pose_graph import edges


def write_g2o(path: PathLike, drive: Drive, drift: float) -> None:
    """Save the graph atomically. A vertex's id is its scan's number."""
    vertices = zip(drive.ids, drive.poses, strict=True)
    lines = [f"VERTEX_SE3:QUAT {number} {_pose_text(pose)}\n" for number, pose in vertices]
    for edge in edges(drive, drift):
        information = np.linalg.inv(edge.covariance)[np.triu_indices(6)]
        numbers = " ".join(f"{value:.12g}" for value in information)
        lines.append(f"EDGE_SE3:QUAT {edge.first} {edge.second} {_pose_text(edge.T)} {numbers}\n")
    write_text(path, "".join(lines))


def _pose_text(pose: Array) -> str:
    from scipy.spatial.transform import Rotation

    values = (*pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat())
    return " ".join(f"{value:.9f}" for value in values)
