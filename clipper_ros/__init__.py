"""Finds which things in one LiDAR view are which in another, with no initial guess."""

from clipper_ros.errors import InputError
from clipper_ros.registration.result import Registration

__version__ = "0.1.0"

__all__ = ["InputError", "Registration"]
