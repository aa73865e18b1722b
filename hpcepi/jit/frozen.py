"""What numba freezes into a kernel beyond its source: the global arrays and numbers that it reads, at any depth."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

# The cache's key holds their versions, and hpcepi's source.
_FIXED_PACKAGES = ("hpcepi", "numba", "numpy", *sys.stdlib_module_names)
_SHOWN_IN_FULL = (type(None), bool, int, float, complex, str, bytes, range, slice, np.dtype, np.ufunc, numba.types.Type)


class Unknowable(Exception):
    """A kernel reads something whose content cannot be told."""


def digest_of_frozen(function: Any) -> str:
    digest = hashlib.sha256()
    if not _is_fixed(function.__module__):
        for part in _of_function(function, seen=set()):
            digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()


def _is_fixed(module: str) -> bool:
    return module.partition(".")[0] in _FIXED_PACKAGES


def _of_function(function: Any, seen: set[object]) -> Iterator[bytes]:
    if function in seen:
        return
    seen.add(function)
    codes = list(_with_inner_functions(function.__code__))
    attributes = sorted({name for code in codes for name in code.co_names})
    read = [function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]
    for code in codes:
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        yield code.co_code + repr((code.co_names, code.co_varnames, constants)).encode()
        for instruction in dis.get_instructions(code):
            if instruction.opname == "LOAD_GLOBAL":
                read.append(function.__globals__.get(instruction.argval))  # None for a builtin
    for value in read:
        yield from _of_value(value, attributes, seen)


def _with_inner_functions(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_functions(constant)


def _of_value(value: Any, attributes: list[str], seen: set[object]) -> Iterator[bytes]:
    """`attributes` are the names that the kernel might look up in a module."""
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield repr((value.dtype, value.shape, value.strides)).encode()
        yield value.tobytes()
    elif isinstance(value, Enum):
        yield from _of_value(value.value, attributes, seen)
    elif isinstance(value, _SHOWN_IN_FULL):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None))).encode()
        for item in value:
            yield from _of_value(item, attributes, seen)
    elif isinstance(value, ModuleType):
        yield from _of_module(value, attributes, seen)
    elif _comes_from_fixed_package(value):
        yield f"{value.__module__}.{value.__name__}".encode()
    elif is_jitted(value):
        yield repr((sorted(value.targetoptions.items()), value.locals)).encode()
        yield from _of_function(value.py_func, seen)
    elif isinstance(value, type) and hasattr(value, "_field_defaults"):  # a class of named tuples
        yield from _of_value((value._fields, tuple(value._field_defaults.values())), attributes, seen)  # type: ignore[attr-defined]
    else:
        raise Unknowable(repr(type(value)))


def _of_module(module: ModuleType, attributes: list[str], seen: set[object]) -> Iterator[bytes]:
    yield module.__name__.encode()
    visit = (module, *attributes)
    if _is_fixed(module.__name__) or visit in seen:
        return
    seen.add(visit)
    for name in attributes:
        if hasattr(module, name):
            yield from _of_value(getattr(module, name), attributes, seen)


def _comes_from_fixed_package(value: Any) -> bool:
    home = getattr(value, "__module__", None) or ""
    return _is_fixed(home) and getattr(sys.modules.get(home), getattr(value, "__name__", ""), None) is value
