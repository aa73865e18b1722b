"""What numba freezes into a kernel beyond its source: the global arrays and numbers that it reads, at any depth.

The functions named `_parts_of_…` yield bytes that change whenever the thing that they are given does. They share the
set `seen`, so that functions and modules which refer to each other are visited once.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from types import CodeType, ModuleType, NoneType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

# These need no looking into, because the cache's key holds their versions, and hpcepi's source.
_FIXED_PACKAGES = ("hpcepi", "numba", "numpy", *sys.stdlib_module_names)
# The `repr` of such a value says all that there is to it.
_PYTHON_TYPES_SHOWN_IN_FULL = (NoneType, bool, int, float, complex, str, bytes, range, slice)
_SHOWN_IN_FULL = (*_PYTHON_TYPES_SHOWN_IN_FULL, np.dtype, np.ufunc, numba.types.Type)


class UnknownContent(Exception):
    """A kernel reads something whose content cannot be told."""


def digest_of_frozen(function: Any) -> str:
    """Return a digest of all that compiling `function` would freeze into it, or raise UnknownContent."""
    digest = hashlib.sha256()
    if not _is_in_fixed_package(function.__module__):
        for part in _parts_of_function(function, seen=set()):
            digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()


def _parts_of_function(function: Any, seen: set[object]) -> Iterator[bytes]:
    if function in seen:
        return
    seen.add(function)

    names_used: set[str] = set()
    values_read = [function.__defaults__]
    for cell in function.__closure__ or ():
        values_read.append(cell.cell_contents)
    for code in _with_inner_functions(function.__code__):
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        yield code.co_code + _as_bytes(code.co_names, code.co_varnames, constants)
        names_used.update(code.co_names)
        for name in _global_names(code):
            values_read.append(function.__globals__.get(name))  # None for a builtin

    attributes = sorted(names_used)
    for value in values_read:
        yield from _parts_of_value(value, attributes, seen)


def _with_inner_functions(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_functions(constant)


def _global_names(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval


def _parts_of_value(value: Any, attributes: list[str], seen: set[object]) -> Iterator[bytes]:
    """`attributes` are the names that the kernel might look up, should the value be a module."""
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield _as_bytes(value.dtype, value.shape, value.strides)
        yield value.tobytes()
    elif isinstance(value, Enum):
        yield from _parts_of_value(value.value, attributes, seen)
    elif isinstance(value, _SHOWN_IN_FULL):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        field_names = getattr(value, "_fields", None)
        yield _as_bytes(len(value), field_names)
        for item in value:
            yield from _parts_of_value(item, attributes, seen)
    elif isinstance(value, ModuleType):
        yield from _parts_of_module(value, attributes, seen)
    elif _is_member_of_fixed_package(value):
        yield f"{value.__module__}.{value.__name__}".encode()
    elif is_jitted(value):
        options = sorted(value.targetoptions.items())
        yield _as_bytes(options, value.locals)
        yield from _parts_of_function(value.py_func, seen)
    elif _is_class_of_named_tuples(value):
        defaults = tuple(value._field_defaults.values())
        yield from _parts_of_value((value._fields, defaults), attributes, seen)
    else:
        raise UnknownContent(repr(type(value)))


def _parts_of_module(module: ModuleType, attributes: list[str], seen: set[object]) -> Iterator[bytes]:
    yield module.__name__.encode()
    visit = (module, *attributes)  # another function may look up other names in the same module
    if _is_in_fixed_package(module.__name__) or visit in seen:
        return
    seen.add(visit)
    for name in attributes:
        if hasattr(module, name):
            yield from _parts_of_value(getattr(module, name), attributes, seen)


def _as_bytes(*facts: object) -> bytes:
    return repr(facts).encode()


def _is_in_fixed_package(module_name: str) -> bool:
    package, _, _ = module_name.partition(".")
    return package in _FIXED_PACKAGES


def _is_member_of_fixed_package(value: Any) -> bool:
    """Tell whether a module of a fixed package holds this very function or class under its own name."""
    module_name = getattr(value, "__module__", None) or ""
    if not _is_in_fixed_package(module_name):
        return False
    module = sys.modules.get(module_name)
    name = getattr(value, "__name__", "")
    return getattr(module, name, None) is value


def _is_class_of_named_tuples(value: Any) -> bool:
    return isinstance(value, type) and hasattr(value, "_field_defaults")
