"""Finds a robot in a map, and follows it. docs/localization.md has the method."""

from clipper_ros.workflows.localization.localizer import Fix, Localizer
from clipper_ros.workflows.localization.site import Site

__all__ = ["Fix", "Localizer", "Site"]
