"""The peer of loop closure: MapClosures (Gupta et al., ICRA 2024), with GICP on each closure.

It runs where `map-closures` and `small_gicp` are installed. Its settings are tuned to the NCLT
drive.
"""

import importlib.util

import numpy as np

from clipper_ros.geometry.se3 import invert

# In metres: the way that a local map covers, the range that it keeps, and its cells.
STRIDE, RANGE, CELL = 20.0, 40.0, 0.5


def is_installed():
    return all(map(importlib.util.find_spec, ("map_closures", "small_gicp")))


def close_loops(clouds, poses):
    """Return the source scan, the target scan and `T_target_source` of each closure."""
    import small_gicp
    from map_closures.config import MapClosuresConfig
    from map_closures.map_closures import MapClosures

    settings = MapClosuresConfig(density_map_resolution=CELL)
    detector, maps, closures = MapClosures(settings), [], []
    for first, points in _local_maps(clouds, poses):
        for found in detector.get_closures(len(maps), points):
            if found.number_of_inliers > settings.inliers_threshold:
                earlier, seen = maps[found.source_id]
                T = small_gicp.align(
                    seen, points, invert(np.asarray(found.pose)), max_correspondence_distance=2.0
                ).T_target_source
                closures.append((first, earlier, T))
        maps.append((first, points))
    return closures


def _local_maps(clouds, poses):
    """Yield the scan in whose frame each local map is, and the map's points."""
    from map_closures.voxel_map import VoxelMap

    voxels, first = VoxelMap(CELL, RANGE), 0
    for number, (cloud, pose) in enumerate(zip(clouds, poses, strict=True)):
        T = invert(poses[first]) @ pose
        voxels.integrate_frame(cloud[np.linalg.norm(cloud, axis=1) < RANGE], T)
        if np.linalg.norm(T[:3, 3]) > STRIDE or number == len(clouds) - 1:
            yield first, voxels.point_cloud()
            voxels.remove_far_away_points(T[:3, 3])
            kept, first = voxels.point_cloud(), number
            voxels.clear()
            voxels.integrate_frame(kept, invert(T))
