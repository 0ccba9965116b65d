"""Finds where a drive returns to a place that it has seen. docs/loop-closure.md has the method."""

from clipper_ros.workflows.loop_closure.closer import LoopCloser
from clipper_ros.workflows.loop_closure.closure import Closure

__all__ = ["Closure", "LoopCloser"]
