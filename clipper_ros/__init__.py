"""Finds which things in one LiDAR view are which in another, with no initial guess."""

import pkgutil

from clipper_ros import own_packages
from clipper_ros.errors import InputError
from clipper_ros.features.patches import extract_patches
from clipper_ros.graph.solve import Solution, solve
from clipper_ros.invariants.association import Association, associate
from clipper_ros.io.clouds import read_cloud
from clipper_ros.kernels import warm_up
from clipper_ros.maps.site import read_map
from clipper_ros.registration.align import align
from clipper_ros.registration.prepared import prepare
from clipper_ros.registration.register import register
from clipper_ros.registration.result import Registration

# Imported from a checkout, this folder would otherwise hide the messages that colcon generated.
__path__ = pkgutil.extend_path(__path__, __name__)
own_packages.add_to_path()

__version__ = "0.1.0"

__all__ = [
    "Association",
    "InputError",
    "Registration",
    "Solution",
    "align",
    "associate",
    "extract_patches",
    "prepare",
    "read_cloud",
    "read_map",
    "register",
    "solve",
    "warm_up",
]
