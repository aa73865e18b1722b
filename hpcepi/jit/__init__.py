"""How this project compiles with numba. Never `fastmath`: results must not depend on the CPU."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_COMMON_OPTIONS = {
    "error_model": "numpy",  # dividing by zero gives inf or NaN, and raises nothing
    "no_cfunc_wrapper": True,  # nothing is called from C, so that entry need not be compiled
}


def kernel(function: F) -> F:
    """Compile a function like `numba.njit`, and keep the machine code in hpcepi's cache."""
    return _compiled(function)


def bare_kernel(function: F) -> F:
    """Like `kernel`, for a function that makes no arrays. It then counts no references, which can save a fifth."""
    return _compiled(function, _nrt=False)


def inline(function: F) -> F:
    """Mark a small function for kernels to inline. It must make no arrays, and from Python it runs as Python."""
    register = register_jitable(_nrt=False, forceinline=True, **_COMMON_OPTIONS)
    return cast(F, register(function))


def routine(function: F) -> F:
    """Like `inline`, for a larger function. numba still inlines it wherever its caller is an `inline` function."""
    register = register_jitable(_nrt=False, **_COMMON_OPTIONS)
    return cast(F, register(function))


def rare_routine(function: F) -> F:
    """Like `routine`, for a function that is seldom called. It stays out of its callers, whose loops it would slow."""
    register = register_jitable(_nrt=False, forceinline=False, **_COMMON_OPTIONS)
    return cast(F, register(function))


def needs_compiling(compiled: Any, arguments: tuple[Any, ...]) -> bool:
    """Tell whether a call of a kernel would have to compile it, because it is neither in memory nor in the cache."""
    signature = tuple(numba.typeof(argument) for argument in arguments)
    if signature in compiled.overloads:
        return False
    return not (hasattr(compiled, "is_in_cache") and compiled.is_in_cache(signature))


def _compiled(function: F, **more_options: bool) -> F:
    options = {"nopython": True, "nogil": True, **_COMMON_OPTIONS, **more_options}
    module = sys.modules.get(function.__module__)
    has_source_file = hasattr(module, "__file__")  # its text is part of the cache's key
    if has_source_file and not function.__closure__:
        with suppress(Exception):  # the cache rests on private parts of numba, which may have moved
            from hpcepi.jit.cache import CachedDispatcher

            return cast(F, CachedDispatcher(function, targetoptions=options))
    return cast(F, numba.jit(function, **options))
