"""Chooses between a compiled kernel and its NumPy twin, and compiles each kernel once.

A kernel's annotations are its one compiled signature, so nothing compiles after `warm_up`.
"""

from __future__ import annotations

import functools
import importlib
import inspect
import os
import pkgutil
import threading
import typing
from collections.abc import Callable
from typing import Annotated, Any, Generic, ParamSpec, TypeAlias, TypeVar

from clipper_ros.arrays import Array

# C-contiguous arrays. A kernel may write only to arguments whose names start with `out`.
U8Matrix: TypeAlias = Annotated[Array, "uint8", 2]
I32Vector: TypeAlias = Annotated[Array, "int32", 1]
I32Matrix: TypeAlias = Annotated[Array, "int32", 2]
I64Vector: TypeAlias = Annotated[Array, "int64", 1]
F32Vector: TypeAlias = Annotated[Array, "float32", 1]
F32Matrix: TypeAlias = Annotated[Array, "float32", 2]
F64Vector: TypeAlias = Annotated[Array, "float64", 1]
F64Matrix: TypeAlias = Annotated[Array, "float64", 2]
U64Matrix: TypeAlias = Annotated[Array, "uint64", 2]
F32: TypeAlias = Annotated[float, "float32", 0]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS: list[Kernel[..., Any]] = []
_UNREGISTERED: list[tuple[Callable[..., Any], str]] = []
_COMPILING = threading.RLock()


@functools.cache
def backend() -> str:
    """Return "numba", or "numpy" where Numba is unusable or CLIPPER_ROS_KERNELS=numpy."""
    if os.environ.get("CLIPPER_ROS_KERNELS", "").lower() == "numpy":
        return "numpy"
    try:
        import numba
    except (ImportError, OSError, SystemError):  # also a Numba built for another NumPy
        return "numpy"
    return "numpy" if numba.config.DISABLE_JIT else "numba"


class Kernel(Generic[Arguments, Result]):
    """A function with two bodies: `loops` for Numba, and `plain` NumPy that explains it."""

    def __init__(self, loops: Callable[Arguments, Result], plain: Callable[..., Result]) -> None:
        self.loops = loops
        self.plain = plain
        self._chosen: Callable[..., Result] | None = None

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return (self._chosen or self.load())(*args, **kwargs)

    def load(self) -> Callable[..., Result]:
        """Return the body in use, compiling it or reading it from the cache the first time."""
        with _COMPILING:
            if self._chosen is None:
                self._chosen = _compile(self.loops) if backend() == "numba" else self.plain
            return self._chosen


def kernel(
    plain: Callable[..., Any],
) -> Callable[[Callable[Arguments, Result]], Kernel[Arguments, Result]]:
    """Mark a function of loops as a kernel whose NumPy twin is `plain`."""

    def pair(loops: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
        _KERNELS.append(paired := Kernel(loops, plain))
        return paired

    return pair


def inline(function: Function) -> Function:
    """Let a kernel's inner loop call `function`. It stays plain Python, so twins can too."""
    _UNREGISTERED.append((function, "always"))
    return function


def compilable(function: Function) -> Function:
    """Like `inline`, for a larger function: it is compiled once, not at each call."""
    _UNREGISTERED.append((function, "never"))
    return function


def warm_up(announce: Callable[[str], None] | None = None) -> None:
    """Compile or load every kernel now. `announce` is told if that is slow, or Numba absent."""
    say = announce or (lambda _: None)
    if backend() == "numpy":
        say("Numba is not in use, so the slower NumPy kernels run; `pip install numba` adds it")
        return
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                say("compiling the kernels: up to a minute, on the first start only")

        def on_end(self, _: object) -> None:
            """The end of a compile is not worth a word."""

    for module in pkgutil.iter_modules([os.path.dirname(__file__)]):
        importlib.import_module(f"{__package__}.{module.name}")
    with event.install_listener("numba:compile", Announcer()):
        for each in _KERNELS:
            each.load()


def _compile(loops: Callable[..., Result]) -> Callable[..., Result]:
    import numba
    from numba.extending import register_jitable

    while _UNREGISTERED:
        function, inlining = _UNREGISTERED.pop()
        register_jitable(inline=inlining, error_model="numpy")(function)
    # No fastmath: IEEE arithmetic is what lets a twin give the same answer to the last bit.
    jit = functools.partial(numba.njit, _signature(loops), nogil=True, error_model="numpy")
    try:
        return typing.cast("Callable[..., Result]", jit(cache=True)(loops))
    except (RuntimeError, OSError):  # no folder takes the cache: compile at every start
        return typing.cast("Callable[..., Result]", jit(cache=False)(loops))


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
