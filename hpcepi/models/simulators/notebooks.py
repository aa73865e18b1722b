"""A function or a class that has no file of its own, such as one from a notebook.

It is pickled, with all that it uses of the notebook. A pickle differs from one session to the next, so the study's
identity rests on a digest of the code and the values themselves.
"""

import dis
import hashlib
import inspect
import io
import pkgutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from hpcepi.errors import InputError
from hpcepi.helpers.data_files import is_installed
from hpcepi.models.simulators.loading import STORED_MODULE_NAMES, name_of_python
from hpcepi.models.simulators.seeding import GLOBAL_GENERATORS, Generator
from hpcepi.models.simulators.spec import Pickled

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis), Path)
_NOT_PART_OF_CLASS = (
    "__doc__",
    "__dict__",
    "__weakref__",
    "__firstlineno__",
    "__slotnames__",
    "_abc_impl",
    "__annotate_func__",  # from Python 3.14 on, these two change as soon as anything reads the annotations
    "__annotations_cache__",
)
_PICKLE_PROTOCOL = 4  # which keeps the data of arrays inside


def name_of(model: Any) -> str:
    named = model.func if isinstance(model, partial) else model
    name = getattr(named, "__name__", "")
    return name if name.isidentifier() else "model"


def find_own_file(model: Any) -> Path | None:
    """Return the user's module in which the model can be found by its name, unless that is a script or a notebook."""
    module = _module_that_has(model)
    file = getattr(module, "__file__", None)
    if file is None or not file.endswith(".py") or is_installed(Path(file)):
        return None
    return Path(file)


def _module_that_has(item: Any) -> ModuleType | None:
    module_name = getattr(item, "__module__", None)
    module = sys.modules.get(module_name or "")
    if module_name == "__main__" or getattr(module, getattr(item, "__qualname__", ""), None) is not item:
        return None
    return module


def pickle_model(model: Any) -> Pickled:
    """Raises InputError if it uses something that cannot leave this process."""
    digest = _Digest()
    pickled = io.BytesIO()
    try:
        _Pickler(pickled).dump(model)
        digest.add(model)
    except Exception as error:
        raise InputError(
            f"{name_of(model)} cannot be sent to the workers ({error}). It uses something such as an open file or a "
            "connection. Open that inside it."
        ) from None
    text = ""
    with suppress(OSError, TypeError):
        text = textwrap.dedent(inspect.getsource(model))
    folders = [Path(folder).resolve() for folder in sys.path if Path(folder).is_dir()]
    return Pickled(
        name=name_of(model),
        content=name_of_python() + b"\n" + pickled.getvalue(),
        essence=digest.hash.hexdigest(),
        text=text,
        imports=sorted(digest.imports),
        import_folders=[folder for folder in folders if not is_installed(folder)],
    )


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """After `from random import gauss`, a copy of the global generator would come along, which no run seeds."""
        if isinstance(item, Generator):
            for name in GLOBAL_GENERATORS:
                if item is pkgutil.resolve_name(name):
                    return pkgutil.resolve_name, (name,)
        return super().reducer_override(item)


class _Digest:
    """Walks through all that a model refers to. Where its code was typed, and in which order, makes no difference."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.imports: set[str] = set()
        self._under_way: list[int] = []
        self._code_seen: dict[int, int] = {}  # the number of each function and class

    def _note(self, *words: object) -> None:
        self.hash.update(repr(words).encode())

    def add(self, item: Any) -> None:
        if isinstance(item, _ATOMS):
            self._note(item)
        elif isinstance(item, ModuleType):
            self._note("module", item.__name__)
        elif isinstance(item, Generator):  # each run seeds it anew
            self._note("generator")
        elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
            self._note("array", item.dtype.descr, item.shape)
            self.hash.update(item.tobytes())
        elif _module_that_has(item) or (isinstance(item, type) and item.__module__ == "builtins"):
            self._note("imported", STORED_MODULE_NAMES.get(item.__module__, item.__module__), item.__qualname__)
        elif id(item) in self._code_seen:
            self._note("again", self._code_seen[id(item)])
        elif id(item) in self._under_way:
            self._note("circle", self._under_way.index(id(item)))
        else:
            self._add_parts(item)

    def _add_parts(self, item: Any) -> None:
        if isinstance(item, FunctionType | type):
            self._code_seen[id(item)] = len(self._code_seen)
        self._under_way.append(id(item))
        self._note("begin", type(item).__name__)
        for part in self._parts_of(item):
            self.add(part)
        self._note("end")
        self._under_way.pop()

    def _parts_of(self, item: Any) -> list[Any]:
        if type(item) in (list, tuple):
            return list(item)
        if type(item) is dict or type(item).__name__ == "mappingproxy":
            return list(item.items())
        if isinstance(item, set | frozenset):
            return sorted(item, key=repr)
        if isinstance(item, FunctionType):
            return self._parts_of_function(item)
        if isinstance(item, CodeType):
            return [item.co_code, item.co_consts, item.co_names, item.co_varnames, item.co_exceptiontable]
        if isinstance(item, type):
            return [item.__name__, item.__bases__, _members_of_class(item)]
        return _parts_of_object(item)

    def _parts_of_function(self, function: FunctionType) -> list[Any]:
        used_globals = {}
        for instruction in _instructions_in(function.__code__):
            if instruction.opname == "IMPORT_NAME":
                self.imports.add(instruction.argval)
            elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and instruction.argval in function.__globals__:
                used_globals[instruction.argval] = function.__globals__[instruction.argval]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        return [function.__code__, defaults, repr(function.__annotations__), enclosed, used_globals]


def _members_of_class(item: type) -> dict[str, Any]:
    members = {name: member for name, member in vars(item).items() if name not in _NOT_PART_OF_CLASS}
    if members.get("__annotations__") == {}:  # which earlier Pythons add when the annotations are read
        del members["__annotations__"]
    return members


def _instructions_in(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions_in(constant)


def _parts_of_object(item: Any) -> list[Any]:
    if hasattr(item, "py_func"):  # numba has compiled it
        return [item.py_func]
    if isinstance(item, staticmethod | classmethod):
        return [item.__func__]
    if isinstance(item, property):
        return [item.fget]
    try:
        reduced = item.__reduce_ex__(_PICKLE_PROTOCOL)
    except TypeError:  # only cloudpickle knows how
        return [cloudpickle.dumps(item)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
