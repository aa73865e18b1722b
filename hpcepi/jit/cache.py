"""Compiled kernels on disk.

numba's own cache misses edits to the functions that a kernel calls, trusts damaged files and lets every rank compile
at once. This one is keyed on content and on the CPU, checksummed, and compiles under a lock.
"""

import hashlib
import linecache
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from hpcepi.errors import RunError
from hpcepi.files import locked, read_sealed, write_sealed


class CachedDispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            folder = cache_folder()
            if folder is None or signature in self.overloads:
                return super().compile(signature)
            path = folder / f"{self.py_func.__name__}-{self._key(signature)}.kernel"
            if entry_point := self._load(path):
                return entry_point
            with locked(path.with_suffix(".lock")):
                return self._load(path) or self._compile_and_save(signature, path)

    def _key(self, signature: Any) -> str:
        function = self.py_func
        source = linecache.getlines(function.__code__.co_filename)
        cpu = self.targetctx.codegen().magic_tuple()
        parts = (_toolchain(), cpu, function.__module__, function.__qualname__, source, str(signature))
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]

    def _load(self, path: Path) -> Any:
        if (content := read_sealed(path)) is None:
            return None
        rtsys.initialize(self.targetctx)
        compiled = CompileResult._rebuild(self.targetctx, *pickle.loads(content))
        self.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        self.add_overload(compiled)
        return compiled.entry_point

    def _compile_and_save(self, signature: Any, path: Path) -> Any:
        entry_point = super().compile(signature)
        compiled = next(result for result in self.overloads.values() if result.entry_point is entry_point)
        if not compiled.library.has_dynamic_globals:
            with suppress(RunError):  # a full cache costs only the next compile
                write_sealed(path, serialize.dumps(compiled._reduce()))
        return entry_point


@cache
def cache_folder() -> Path | None:
    """The first usable one of $HPCEPI_CACHE, the user's cache folder and a private temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or Path(os.environ.get("HOME", os.devnull), ".cache")
    chosen = Path(os.environ.get("HPCEPI_CACHE") or Path(user_cache, "hpcepi"))
    with suppress(OSError):
        chosen.mkdir(parents=True, exist_ok=True)
        if os.access(chosen, os.W_OK):
            return chosen
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"hpcepi-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # never load code that others could write
            return private
    return None


@cache
def _toolchain() -> str:
    package = Path(__file__).parent.parent
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    digest = hashlib.sha256(repr((versions, numba.config.BOUNDSCHECK, numba.config.OPT)).encode())
    for layer in ("jit", "rng", "models"):
        for source in sorted((package / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()
