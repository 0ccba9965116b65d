"""Finds where a drive returns to a place that it has seen. docs/loop-closure.md has the method."""

from clipper_ros.io.loop_closure import Closure
from clipper_ros.workflows.loop_closure.closer import LoopCloser

__all__ = ["Closure", "LoopCloser"]
