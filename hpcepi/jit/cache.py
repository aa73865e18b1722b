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

from hpcepi.helpers.files import locked, read_sealed, write_sealed
from hpcepi.jit.cache_folder import cache_folder, mark_used, prune
from hpcepi.jit.frozen import digest_of_frozen
from hpcepi.jit.width import WIDTH

_KEY_DIGITS = 32  # `cache_folder` recognises the files by this length
_PACKAGES_WITH_KERNELS = ("jit", "rng", "models")


class CachedDispatcher(CPUDispatcher):
    """A numba function that looks in the cache before it compiles itself for new types of arguments."""

    def compile(self, signature: Any) -> Any:
        """Return the entry point of the machine code for these types of arguments. numba calls this."""
        with global_compiler_lock:
            if signature in self.overloads:  # it is in memory already
                return super().compile(signature)
            path = self._cache_file(signature)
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

    def is_in_cache(self, signature: Any) -> bool:
        path = self._cache_file(signature)
        return path is not None and path.exists()

    def _cache_file(self, signature: Any) -> Path | None:
        """Return where this kernel is kept, or None if there is no cache or the kernel cannot be given a key."""
        folder = cache_folder()
        if folder is None:
            return None
        try:
            return folder / f"{self.py_func.__name__}-{self._key(signature)}.kernel"
        except Exception:
            return None

    def _key(self, signature: Any) -> str:
        """Return a digest of everything that the machine code depends on."""
        function = self.py_func
        cpu = self.targetctx.codegen().magic_tuple()
        name = (function.__module__, function.__qualname__)
        source = linecache.getlines(function.__code__.co_filename)
        parts = (
            _digest_of_toolchain(),
            cpu,
            name,
            source,
            digest_of_frozen(function),
            str(signature),
        )
        digest = hashlib.sha256(repr(parts).encode())
        return digest.hexdigest()[:_KEY_DIGITS]

    def _load(self, path: Path) -> Any:
        """Return the entry point of the kernel in this file, or None if the file is absent or cannot be used."""
        content = read_sealed(path)
        if content is None:
            return None
        try:
            rtsys.initialize(self.targetctx)
            saved_parts = pickle.loads(content)
            compiled = CompileResult._rebuild(self.targetctx, *saved_parts)
            self.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
            self.add_overload(compiled)
            mark_used(path)
            return compiled.entry_point
        except Exception:
            return None

    def _save(self, entry_point: Any, path: Path) -> None:
        with suppress(Exception):  # any failure, even a full disk, only means compiling again next time
            results = self.overloads.values()
            compiled = next(result for result in results if result.entry_point is entry_point)
            if not compiled.library.has_dynamic_globals:  # those are addresses that hold in this process alone
                write_sealed(path, serialize.dumps(compiled._reduce()))
        prune(path.parent)


@cache
def _digest_of_toolchain() -> str:
    """Return a digest of the compiler's versions and settings, and of hpcepi's code that a kernel may call."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    compiler = (versions, numba.config.BOUNDSCHECK, numba.config.OPT, WIDTH)
    digest = hashlib.sha256(repr(compiler).encode())
    root = Path(__file__).parent.parent
    for package in _PACKAGES_WITH_KERNELS:
        source_files = (root / package).rglob("*.py")
        for source_file in sorted(source_files):
            digest.update(source_file.read_bytes())
    return digest.hexdigest()
