"""The real drives that have poses: single scans, merged ones and maps."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.data import data_path
from clipper_ros import read_cloud
from clipper_ros.geometry.se3 import apply, from_parts, invert
from clipper_ros.io.tables import read_poses

# Maps are in coordinates like UTM's, so that their rays are unknown.
T_WORLD = from_parts(np.eye(3), np.array([277_000.0, 4_686_000.0, 270.0]))
# A scan brings at most about so many points to a merged cloud or a map.
MERGED_POINTS = 20_000


@dataclass(frozen=True)
class Drive:
    """`merged` scans make a submap. A pose is right within `tolerance_m` and 5 degrees."""

    name: str
    trajectory: str
    merged: int
    tolerance_m: float

    @functools.cached_property
    def poses(self):
        return read_poses(data_path(self.trajectory)).poses

    def path(self, index):
        if self.name == "kitti00":
            return kitti_folder() / f"key_frame_{index}.pcd"
        return data_path(f"{self.name}/scans/{index:0{4 if self.name == 'nclt' else 6}d}.pcd")

    def scan(self, index):
        return _load(self.path(index))

    def distances(self, index):
        return np.linalg.norm(self.poses[:, :3, 3] - self.poses[index, :3, 3], axis=1)

    def around(self, index, count, step=1):
        indices = index + step * (np.arange(count) - count // 2)
        return indices[(indices >= 0) & (indices < len(self.poses))]

    def merge(self, indices, T_drive_frame):
        """Return scans in one frame."""
        T, scans = invert(T_drive_frame), map(self.scan, indices)
        thinned = (scan[:: len(scan) // MERGED_POINTS + 1] for scan in scans)
        return np.vstack(
            [apply(T @ self.poses[k], s) for k, s in zip(indices, thinned, strict=True)]
        )


NCLT = Drive("nclt", "nclt/reference.tum", 11, 2.0)
ORCHARD = Drive("orchard", "orchard/reference.tum", 13, 1.0)
KITTI = Drive("kitti00", "kitti00_drive/odometry.tum", 3, 2.0)
DRIVES = {drive.name: drive for drive in (NCLT, ORCHARD, KITTI)}


def kitti_folder():
    """Return the folder of the drive's `key_frame_N.pcd`, which the data folder may lack."""
    return Path(os.environ.get("CLIPPER_ROS_KITTI", data_path("kitti00_drive") / "scans"))


@functools.lru_cache(2500)
def _load(path):
    return read_cloud(path).astype(np.float32)
