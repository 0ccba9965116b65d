"""Poses, their uncertainty, and poses over time. It needs nothing else of the package."""
