"""Maps that last: places, the graph between them, and how drives join. See docs/maps.md."""

from clipper_ros.workflows.mapping.mapper import Mapper

__all__ = ["Mapper"]
