"""Imports the packages that only some formats and tools need."""

from __future__ import annotations

import importlib
from typing import Any

from clipper_ros.errors import InputError
from clipper_ros.own_packages import remedy


def require(module: str, purpose: str, *, package: str | None = None) -> Any:
    """Return `module`, or raise an `InputError` that says how to install it for `purpose`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise InputError(
            f"{purpose} needs the package {package} ({error}); run: {remedy(package)}"
        ) from None
