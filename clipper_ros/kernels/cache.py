"""Keeps a compiled kernel on disk, in place of Numba's own cache.

That one cannot be read from a read-only install, and hands a damaged file to LLVM, which may then
crash the process.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from clipper_ros.own_packages import user_folder

CHECKSUM_BYTES = hashlib.sha256().digest_size


class Cache:
    """One file for a kernel on one kind of machine. Numba calls the two `…_overload` methods.

    The file is a checksum and the code. The checksum also covers `sources`, the fingerprint of
    what was compiled, so a stale file and a damaged one are both just a miss.
    """

    def __init__(
        self, loops: Callable[..., Any], sources: bytes, on_miss: Callable[[], None]
    ) -> None:
        from numba import config

        source = Path(loops.__code__.co_filename)
        self._stem = f"{source.stem}.{loops.__name__}"
        self._sources = sources
        self._on_miss = on_miss
        self._folders = [source.parent / "__pycache__", *user_folder("XDG_CACHE_HOME", ".cache")]
        if config.CACHE_DIR:
            self._folders = [Path(config.CACHE_DIR, "clipper_ros")]
        self._log = print if config.DEBUG_CACHE else lambda _: None
        self.cache_path: Path | None = None

    def load_overload(self, _: object, context: Any) -> Any:
        """Return the compiled kernel from the first folder that has it whole, or None."""
        from numba.core.compiler import CompileResult

        context.refresh()
        for path in self._paths(context.codegen()):
            with contextlib.suppress(Exception):  # whatever is wrong with it, compiling mends it
                stored = path.read_bytes()
                checksum, code = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
                if checksum == self._checksum(code):
                    compiled = CompileResult._rebuild(context, *pickle.loads(code))
                    self._note("loaded from", path)
                    return compiled
        self._on_miss()
        return None

    def save_overload(self, _: object, compiled: Any) -> None:
        """Write the kernel to the first folder that takes it, if any does."""
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:  # addresses, which hold in this process only
            return
        code = dumps(compiled._reduce())
        for path in self._paths(compiled.codegen):
            with contextlib.suppress(OSError):
                _replace(path, self._checksum(code) + code)
                self._note("saved to", path)
                return

    def _paths(self, codegen: Any) -> list[Path]:
        import llvmlite
        import numba

        versions = numba.__version__, llvmlite.__version__, np.__version__
        # The magic tuple names the processor and its features.
        machine = sys.implementation.cache_tag, versions, codegen.magic_tuple()
        name = f"{self._stem}.{hashlib.sha256(repr(machine).encode()).hexdigest()[:16]}.nbc"
        return [folder / name for folder in self._folders]

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._sources + code).digest()

    def _note(self, verb: str, path: Path) -> None:
        self.cache_path = path.parent
        self._log(f"[cache] data {verb} {path}")


def _replace(path: Path, content: bytes) -> None:
    """Write all or nothing, since several nodes may start at once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}.nbc")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
