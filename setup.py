"""Builds the library and `clipper-ros` for pip, from setup.cfg. colcon uses CMakeLists.txt."""

from setuptools import setup

setup()
