"""Two raw LiDAR scans, first by keypoints and then by their planar patches alone."""

import numpy as np

from clipper_ros import align, extract_patches, register
from clipper_ros.invariants import Patches
from clipper_ros.simulation import street_pair

# For scans of your own: source = clipper_ros.read_cloud("scan.pcd")
source, target, truth = street_pair()

results = {
    "keypoints": register(source, target),
    "patches": align(extract_patches(source), extract_patches(target), Patches()),
}

for name, result in results.items():
    error = np.linalg.norm(result.T_target_source[:3, 3] - truth[:3, 3])
    print(f"{name}: {result.reason or 'accepted'}, {error:.1f} m from the truth")
