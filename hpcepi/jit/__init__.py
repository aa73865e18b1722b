"""How this project compiles with numba. Never `fastmath`: results must not depend on the CPU."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function like `numba.njit`, and keep the machine code in hpcepi's cache."""
    return _compiled(function)


def bare_kernel(function: F) -> F:
    """As `kernel`, for a function that makes no arrays. It then counts no references, which can save a fifth."""
    return _compiled(function, _nrt=False)


def _compiled(function: F, **more: bool) -> F:
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **more}
    has_source = not function.__closure__ and hasattr(sys.modules.get(function.__module__), "__file__")
    if has_source:
        with suppress(Exception):  # the cache rests on private parts of numba, which may have moved
            from hpcepi.jit.cache import CachedDispatcher

            return cast(F, CachedDispatcher(function, targetoptions=options))
    return cast(F, numba.jit(function, **options))


def inline(function: F) -> F:
    """A small function that kernels inline. It allocates nothing, and from Python it runs as Python."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", forceinline=True, no_cfunc_wrapper=True)(function))


def routine(function: F) -> F:
    """As `inline`, for a function too large or too rarely called to copy into its callers."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True)(function))
