"""Has Numba compile a function of loops, for the one signature that its annotations give."""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Callable
from typing import Any

from clipper_ros.kernels.cache import Cache, knows_numba
from clipper_ros.kernels.fingerprint import fingerprint

# The functions that kernels call, each with Numba's word for when to inline it.
UNREGISTERED: list[tuple[Callable[..., Any], str]] = []


def import_numba() -> Any:
    """Return Numba. It would import `coverage`, and fail on a distribution's old one."""
    coverage = sys.modules.get("coverage")
    sys.modules["coverage"] = None  # type: ignore[assignment]
    try:
        import numba
    finally:
        del sys.modules["coverage"]
        if coverage is not None:
            sys.modules["coverage"] = coverage
    return numba


def compile_loops(
    loops: Callable[..., Any], on_compile: Callable[[], None]
) -> tuple[Callable[..., Any], bool]:
    """Return the compiled function, and whether it is on disk. `on_compile` is told first."""
    import numba
    from numba.extending import overload, register_jitable

    while UNREGISTERED:
        function, inlining = UNREGISTERED.pop()
        if hasattr(function, "loops"):
            overload(function, {"error_model": "numpy"}, strict=False)(_always(function.loops))
        else:
            register_jitable(inline=inlining, error_model="numpy")(function)
    # No fastmath: IEEE arithmetic is what lets a twin give the same answer to the last bit.
    compiled = numba.njit(nogil=True, error_model="numpy")(loops)
    signature = _signature(loops)
    cache = None
    if knows_numba():
        with contextlib.suppress(Exception):  # as when there is no source file to tell a change by
            # This file counts too, for the options above.
            sources = fingerprint(loops, _signature) + repr(signature).encode()
            compiled._cache = cache = Cache(compiled, sources, on_compile)
    if cache is None:
        on_compile()
    compiled.compile(signature)
    compiled.disable_compile()
    return compiled, cache is not None and cache.cache_path is not None


def _always(body: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *_: body


def _signature(loops: Callable[..., Any]) -> tuple[Any, ...]:
    from numba import types

    scalars = {int: types.int64, float: types.float64, bool: types.boolean}
    hints = inspect.get_annotations(loops, eval_str=True)
    signature = []
    for name in inspect.signature(loops).parameters:
        if hints[name] in scalars:
            signature.append(scalars[hints[name]])
            continue
        dtype, dimensions = hints[name].__metadata__
        element = getattr(types, dtype)
        array = types.Array(element, dimensions, "C", readonly=not name.startswith("out"))
        signature.append(array if dimensions else element)
    return tuple(signature)
