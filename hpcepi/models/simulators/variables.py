"""What a user's code holds between its calls: its modules' variables, and all that can be reached from them."""

import logging
import sys
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

Namespace = Mapping[str, object]

_MOST_VARIABLES = 100_000  # the nearest come first, so only the depths of large data are missed
_MOST_DEPTH = 8
_MOST_ELEMENTS = 100_000  # of an array or a table, that a fingerprint looks at
_ATOMS = (type(None), bool, int, float, complex, str, bytes, PurePath, np.generic)
_SEQUENCES = (list, tuple, deque)


def reachable(namespaces: Iterable[Namespace], model: object = None) -> Iterator[tuple[str, Any]]:
    """Yield each value with a name such as sim.TOWNS['York'].rng, which is the same in every process."""
    namespaces = list(namespaces)
    own_modules = {"__main__", *(namespace.get("__name__") for namespace in namespaces)}
    waiting = deque((name, item, 0) for namespace in namespaces for name, item in _globals_in(namespace))
    waiting.append(("model", model, 0))
    room = _MOST_VARIABLES
    seen = {}  # which holds on to each item, so that no id is used again
    while waiting:
        name, item, depth = waiting.popleft()
        if _is_proxy(item):
            continue
        if isinstance(item, _ATOMS):
            yield name, item
        elif id(item) not in seen:
            seen[id(item)] = item
            yield name, item
            if depth < _MOST_DEPTH:
                for ending, part in islice(_parts_of(item, own_modules), room):
                    waiting.append((name + ending, part, depth + 1))
                    room -= 1


def _is_proxy(item: Any) -> bool:
    """One that stands in for another object may raise any error, even when it is asked for its class."""
    try:
        return item.__class__ is not type(item)
    except Exception:
        return True


def _globals_in(namespace: Namespace) -> Iterator[tuple[str, Any]]:
    for name, item in list(namespace.items()):
        if not name.startswith("__"):
            yield f"{namespace.get('__name__')}.{name}", item


def _parts_of(item: Any, own_modules: set[object]) -> Iterator[tuple[str, Any]]:
    if isinstance(item, dict):
        for place, (key, part) in enumerate(dict.items(item)):
            yield f"[{key!r}]" if isinstance(key, str | int) else f"[entry {place}]", part
    elif isinstance(item, _SEQUENCES):
        for place, part in enumerate(item):
            yield f"[{place}]", part
    elif isinstance(item, partial):
        yield from {".func": item.func, ".args": item.args, ".keywords": item.keywords}.items()
    elif isinstance(item, MethodType):
        yield from {".self": item.__self__, ".func": item.__func__}.items()
    elif isinstance(item, FunctionType | type) and item.__module__ not in own_modules:
        return
    elif isinstance(item, FunctionType):
        yield from _parts_of_function(item)
    elif not _is_machinery(item):
        yield from _attributes_of(item)
        yield ".class", type(item)


def _parts_of_function(function: FunctionType) -> Iterator[tuple[str, Any]]:
    yield ".defaults", function.__defaults__
    yield ".keyword_defaults", function.__kwdefaults__
    yield from _attributes_of(function)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            yield f".{name}", cell.cell_contents
    if function.__module__ == "__main__":  # one from a notebook brings its own
        for name, item in _globals_in(function.__globals__):
            yield f".{name.rpartition('.')[2]}", item


def _is_machinery(item: Any) -> bool:
    """What lies inside these is a library's own business, and changes without harm."""
    library = str(type(item).__module__).partition(".")[0]
    return isinstance(item, ModuleType | logging.Logger) or library in ("numba", "pandas", "hpcepi")


def _attributes_of(item: Any) -> Iterator[tuple[str, Any]]:
    """It goes around the object's own lookup, which might run any code."""
    attributes = {}
    with suppress(AttributeError):
        attributes.update(object.__getattribute__(item, "__dict__"))
    for owner in type(item).__mro__:
        slots = vars(owner).get("__slots__", ())
        for name in [slots] if isinstance(slots, str) else slots:
            with suppress(AttributeError):
                attributes[name] = object.__getattribute__(item, name)
    for name, part in attributes.items():
        if name == "__wrapped__" or not str(name).startswith("__"):
            yield f".{name}", part


def fingerprints(namespaces: Iterable[Namespace], model: object = None) -> dict[str, object]:
    """Return for each value something small that changes with it. Its parts have entries of their own."""
    return {name: _fingerprint(item) for name, item in reachable(namespaces, model)}


def _fingerprint(item: Any) -> object:
    if isinstance(item, int):
        return hex(item)  # repr refuses long ones
    if isinstance(item, _ATOMS):
        return zlib.crc32(repr(item).encode())
    if isinstance(item, (dict, set, *_SEQUENCES)):
        return len(item)
    if isinstance(item, FunctionType | type):
        return item.__module__, item.__qualname__
    if isinstance(item, np.ndarray) and not item.dtype.hasobject:
        sample = np.asarray(item).flat[:: 1 + item.size // _MOST_ELEMENTS]
        return item.shape, zlib.crc32(sample.tobytes())
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(item, pandas.DataFrame | pandas.Series):
        with suppress(TypeError):  # its cells hold lists
            rows = item.iloc[:: 1 + item.size // _MOST_ELEMENTS]
            return item.shape, int(pandas.util.hash_pandas_object(rows).sum())
    return type(item).__qualname__


def differing(before: Mapping[str, object], after: Mapping[str, object]) -> list[str]:
    """Return the names of the values that both have, and that are not the same."""
    return [name for name, fingerprint in before.items() if after.get(name, fingerprint) != fingerprint]
