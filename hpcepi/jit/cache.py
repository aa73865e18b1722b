"""Compiled kernels on disk.

numba's own cache misses edits to the functions that a kernel calls and to the data that it reads, trusts damaged files
and lets every rank compile at once. This one is keyed on content and on the CPU, is checksummed, and compiles under a
lock. It rests on private parts of numba. Whenever one of them fails, the kernel is compiled as if there were no cache.
"""

import hashlib
import linecache
import pickle
import sys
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

from hpcepi.files import locked, read_sealed, write_sealed
from hpcepi.jit.folder import cache_folder, mark_used, prune
from hpcepi.jit.frozen import digest_of_frozen


class CachedDispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            path = None if signature in self.overloads else self._find_place(signature)
            if path is None:
                return super().compile(signature)
            if entry_point := self._load(path):
                return entry_point
            with locked(path.with_suffix(".lock")):
                if entry_point := self._load(path):  # another process has compiled it meanwhile
                    return entry_point
                entry_point = super().compile(signature)
                self._save(entry_point, path)
                return entry_point

    def _find_place(self, signature: Any) -> Path | None:
        """None if there is no cache, or if what the kernel depends on cannot be pinned down."""
        function, folder = self.py_func, cache_folder()
        if folder is None:
            return None
        with suppress(Exception):
            source = linecache.getlines(function.__code__.co_filename)
            cpu = self.targetctx.codegen().magic_tuple()
            name = (function.__module__, function.__qualname__)
            parts = (_toolchain(), cpu, name, source, digest_of_frozen(function), str(signature))
            key = hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
            return folder / f"{function.__name__}-{key}.kernel"
        return None

    def _load(self, path: Path) -> Any:
        if (content := read_sealed(path)) is None:
            return None
        with suppress(Exception):
            rtsys.initialize(self.targetctx)
            compiled = CompileResult._rebuild(self.targetctx, *pickle.loads(content))
            self.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
            self.add_overload(compiled)
            mark_used(path)
            return compiled.entry_point
        return None

    def _save(self, entry_point: Any, path: Path) -> None:
        with suppress(Exception):  # a full disk too costs only the next compile
            compiled = next(result for result in self.overloads.values() if result.entry_point is entry_point)
            if not compiled.library.has_dynamic_globals:
                write_sealed(path, serialize.dumps(compiled._reduce()))
        prune(path.parent)


@cache
def _toolchain() -> str:
    package = Path(__file__).parent.parent
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    digest = hashlib.sha256(repr((versions, numba.config.BOUNDSCHECK, numba.config.OPT)).encode())
    for layer in ("jit", "rng", "models"):
        for source in sorted((package / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()
