"""map.db: its tables, its rows, and how it is opened. docs/maps.md has the format."""
