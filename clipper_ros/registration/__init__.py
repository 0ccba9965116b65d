"""Poses from associations, their refinement, and the verdict on them."""
