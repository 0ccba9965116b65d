"""Maps that last: places, the graph between them, and how drives join. See docs/maps.md."""
