"""Point cloud files: one module a format, behind `read_cloud`."""

from clipper_ros.io.clouds.formats import CLOUD_SUFFIXES, list_clouds, read_cloud

__all__ = ["CLOUD_SUFFIXES", "list_clouds", "read_cloud"]
