"""Tells whether what a kernel was compiled from has changed, by content and never by date."""

from __future__ import annotations

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

# What Numba freezes into the code of a function that names it.
CONSTANTS = (int, float, tuple, np.generic, np.ndarray)


def fingerprint(*functions: Callable[..., Any]) -> bytes:
    """Return a digest of the files of `functions` and of all they call, and of their constants."""
    digest = hashlib.sha256()
    reached, files = list(functions), []
    for function in reached:
        files.append(function.__code__.co_filename)
        if hasattr(function, "loops"):
            reached.append(function.loops)
        for name in _names(function.__code__):
            value = function.__globals__.get(name)
            if inspect.isfunction(value) and value not in reached:
                reached.append(value)
            elif isinstance(value, CONSTANTS):
                digest.update(pickle.dumps(value))
    for file in dict.fromkeys(files):
        digest.update(Path(file).read_bytes())
    return digest.digest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
