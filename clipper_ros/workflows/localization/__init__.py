"""Finds a robot in a map, and follows it. docs/localization.md has the method."""

from clipper_ros.maps.site import Site
from clipper_ros.workflows.localization.localizer import Fix, Localizer

__all__ = ["Fix", "Localizer", "Site"]
