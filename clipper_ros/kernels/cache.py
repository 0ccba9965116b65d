"""Keeps a compiled kernel on disk, in place of Numba's own cache.

That one cannot be read from a read-only install, and hands a damaged file to LLVM, which may then
crash the process. Numba has no public way to store code, so whatever fails here is only a miss.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from clipper_ros.own_packages import user_folder

CHECKSUM_BYTES = hashlib.sha256().digest_size
# The first Numba that test/kernels has not run on. Code loaded the old way might crash it.
UNTRIED_NUMBA = "0.69"


class Cache:
    """One file for a kernel on one kind of machine. Numba calls the two `…_overload` methods.

    The file is a checksum and the code. The checksum also covers `sources`, the fingerprint of
    what was compiled, so a stale file and a damaged one are both just a miss.
    """

    def __init__(self, dispatcher: Any, sources: bytes, on_miss: Callable[[], None]) -> None:
        import llvmlite
        import numba

        source = Path(dispatcher.py_func.__code__.co_filename)
        folders = [source.parent / "__pycache__", *user_folder("XDG_CACHE_HOME", ".cache")]
        if numba.config.CACHE_DIR:
            folders = [Path(numba.config.CACHE_DIR, "clipper_ros")]
        versions = numba.__version__, llvmlite.__version__, np.__version__
        processor = dispatcher.targetctx.codegen().magic_tuple()
        machine = hashlib.sha256(repr((sys.implementation.cache_tag, versions, processor)).encode())
        name = f"{source.stem}.{dispatcher.py_func.__name__}.{machine.hexdigest()[:16]}.nbc"
        self._paths = [folder / name for folder in folders]
        self._sources = sources
        self._on_miss = on_miss
        self._log = print if numba.config.DEBUG_CACHE else lambda _: None
        self.cache_path: Path | None = None

    def load_overload(self, _: object, context: Any) -> Any:
        """Return the compiled kernel from the first folder that has it whole, or None."""
        for path in self._paths:
            with contextlib.suppress(Exception):
                from numba.core.compiler import CompileResult

                stored = path.read_bytes()
                checksum, code = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
                if checksum == self._checksum(code):
                    context.refresh()
                    compiled = CompileResult._rebuild(context, *pickle.loads(code))
                    self._note("loaded from", path)
                    return compiled
        self._on_miss()
        return None

    def save_overload(self, _: object, compiled: Any) -> None:
        """Write the kernel to the first folder that takes it, if any does."""
        for path in self._paths:
            with contextlib.suppress(Exception):
                from numba.core.serialize import dumps

                # Dynamic globals are addresses, which hold in this process only.
                if not compiled.library.has_dynamic_globals:
                    code = dumps(compiled._reduce())
                    _replace(path, self._checksum(code) + code)
                    self._note("saved to", path)
                return

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._sources + code).digest()

    def _note(self, verb: str, path: Path) -> None:
        self.cache_path = path.parent
        self._log(f"[cache] data {verb} {path}")


def knows_numba() -> bool:
    """Return whether this Numba is one whose insides the cache may touch."""
    import numba

    this, untried = (re.findall(r"\d+", each) for each in (numba.__version__, UNTRIED_NUMBA))
    return [*map(int, this)] < [*map(int, untried)]


def _replace(path: Path, content: bytes) -> None:
    """Write all or nothing, since several nodes may start at once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}.nbc")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
