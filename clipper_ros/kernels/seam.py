"""Chooses between a compiled kernel and its NumPy twin, and compiles each kernel once.

A kernel's annotations are its one compiled signature, so nothing compiles after `warm_up`.
Wherever Numba fails, the twin takes over and `why_numpy` tells the cause.
"""

from __future__ import annotations

import functools
import importlib
import logging
import os
import pkgutil
import threading
from collections.abc import Callable
from typing import Annotated, Any, Generic, ParamSpec, TypeAlias, TypeVar

from clipper_ros.arrays import Array
from clipper_ros.kernels.cache import UNTRIED_NUMBA, knows_numba
from clipper_ros.kernels.compiler import UNREGISTERED, compile_loops, import_numba
from clipper_ros.own_packages import SET_UP

# C-contiguous arrays. A kernel may write only to arguments whose names start with `out`.
I8Vector: TypeAlias = Annotated[Array, "int8", 1]
U8Matrix: TypeAlias = Annotated[Array, "uint8", 2]
I16Matrix: TypeAlias = Annotated[Array, "int16", 2]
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

SLOWER = "the slower NumPy kernels run, because"
UNWANTED = "CLIPPER_ROS_KERNELS is numpy"
CAUSE_LENGTH = 200  # Numba's errors run to pages.

_KERNELS: list[Kernel[..., Any]] = []
_FAILURES: list[str] = []
_TOLD: set[str] = set()
_COMPILING = threading.RLock()


def backend() -> str:
    """Return "numba", or "numpy" if any twin runs in its kernel's place."""
    return "numpy" if why_numpy() else "numba"


def why_numpy() -> str:
    """Return why a twin runs in its kernel's place, with the remedy; "" if none does."""
    return _why_no_numba() or (_FAILURES[0] if _FAILURES else "")


class Kernel(Generic[Arguments, Result]):
    """A function with two bodies: `loops` for Numba, and `plain` NumPy that explains it."""

    def __init__(self, loops: Callable[Arguments, Result], plain: Callable[..., Result]) -> None:
        self.loops = loops
        self.plain = plain
        self.name = loops.__name__.lstrip("_")
        self.is_lost_at_exit = False
        self._chosen: Callable[..., Result] | None = None

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        body = self._chosen
        if body is None:
            body = self.load()
            _log_why_numpy()
        try:
            return body(*args, **kwargs)
        except Exception as error:
            if body is self.plain or isinstance(error, MemoryError):
                raise
            cause = _cause(error)
        # If the twin raises too, the fault lies with the arguments, and the kernel stays in use.
        result = self.plain(*args, **kwargs)
        self._give_up(f"the compiled {self.name} failed ({cause}); please report this")
        _log_why_numpy()
        return result

    def load(self, on_compile: Callable[[], None] = lambda: None) -> Callable[..., Result]:
        """Return the body in use, compiling it or reading it from the cache the first time."""
        with _COMPILING:
            if self._chosen is None and not _why_no_numba():
                try:
                    self._chosen, is_kept = compile_loops(self.loops, on_compile)
                    self.is_lost_at_exit = not is_kept
                except Exception as error:
                    self._give_up(
                        f"Numba cannot compile {self.name} ({_cause(error)}); run: {SET_UP}"
                    )
            self._chosen = self._chosen or self.plain
            return self._chosen

    def _give_up(self, why: str) -> None:
        self._chosen = self.plain
        _FAILURES.append(why)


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
    UNREGISTERED.append((function, "always"))
    return function


def compilable(function: Function) -> Function:
    """Like `inline`, for a larger function: it is compiled once, not at each call."""
    UNREGISTERED.append((function, "never"))
    return function


def compiled_as(loops: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `compilable`, but a kernel that calls the function gets `loops` in its place."""

    def pair(plain: Function) -> Function:
        vars(plain)["loops"] = loops
        return compilable(plain)

    return pair


def warm_up(announce: Callable[[str], None] | None = None) -> None:
    """Compile or load every kernel now. `announce` is told of each compile, and why NumPy runs."""
    say = announce or (lambda _: None)
    for module in pkgutil.iter_modules([os.path.dirname(__file__)]):
        importlib.import_module(f"{__package__}.{module.name}")
    for number, each in enumerate(_KERNELS, 1):
        progress = f"compiling the kernels, {number} of {len(_KERNELS)}: {each.name}"
        each.load(functools.partial(say, progress))
    if any(each.is_lost_at_exit for each in _KERNELS):
        say(
            f"no folder takes the compiled kernels, so each start compiles them; run `{SET_UP}` "
            "as the owner of the install, or set NUMBA_CACHE_DIR to a folder that can be written"
            if knows_numba()
            else f"this Numba is too new, so each start compiles; install 'numba<{UNTRIED_NUMBA}'"
        )
    if announce and (why := why_numpy()):
        _TOLD.add(why)
        announce(f"{SLOWER} {why}")
    _log_why_numpy()


@functools.cache
def _why_no_numba() -> str:
    if os.environ.get("CLIPPER_ROS_KERNELS", "").lower() == "numpy":
        return UNWANTED
    try:
        with _COMPILING:
            return "NUMBA_DISABLE_JIT is set" if import_numba().config.DISABLE_JIT else ""
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            return f"Numba is not installed; run: {SET_UP}"
        return f"Numba cannot be imported ({_cause(error)}); run: {SET_UP}"


def _log_why_numpy() -> None:
    """Tell a program that has not heard it from `warm_up`, once, unless it asked for NumPy."""
    why = why_numpy()
    if why not in ("", UNWANTED, *_TOLD):
        _TOLD.add(why)
        logging.getLogger("clipper_ros").warning("clipper_ros: %s %s", SLOWER, why)


def _cause(error: Exception) -> str:
    return " ".join([f"{type(error).__name__}:", *str(error).split()])[:CAUSE_LENGTH]
