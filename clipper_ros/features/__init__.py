"""From a raw cloud to keypoints, descriptors, candidate pairs and patches."""
