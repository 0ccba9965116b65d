"""Stored maps: map.db, and the clouds, grids and pictures that are made of one."""
