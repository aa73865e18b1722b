"""Importing a user's model in the process that runs it."""

import importlib.util
import io
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from hpcepi.errors import InputError, suggest
from hpcepi.models.interface import Model
from hpcepi.models.simulators.commands import Command
from hpcepi.models.simulators.neighbours import package_root

PICKLED = ".pickle"  # the ending of the file that holds a model from a notebook


# Stored pickles and their digests name hpcepi's public classes by these modules, whichever they now lie in.
STORED_MODULE_NAMES = {
    "hpcepi.design.parameters": "hpcepi.models.interface",
    "hpcepi.models.simulators.commands": "hpcepi.simulators.commands",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        for present, stored in STORED_MODULE_NAMES.items():
            if module == stored and hasattr(importlib.import_module(present), name):
                module = present
        return super().find_class(module, name)


def load_entry(entry: Path, name: str, import_folders: list[Path]) -> Any:
    """Return the function or class of this name. Whatever the user's code raises is passed on."""
    sys.path[:0] = map(str, import_folders)
    sys.argv = [str(entry)]  # a script may parse its arguments as it is imported
    sys.dont_write_bytecode = True
    if entry.suffix == PICKLED:
        return load_pickled(entry.read_bytes())
    members = vars(_import_file(entry))
    if name not in members:
        own = [key for key, member in members.items() if _may_be_model(member, members["__name__"])]
        raise InputError(f"it defines no function or hpcepi.Model named {name}. {suggest(name, own)}")
    if not callable(members[name]):
        raise InputError(f"{name} is a {type(members[name]).__name__}. Name a function, a command or an hpcepi.Model.")
    return members[name]


def load_pickled(content: bytes) -> Any:
    """The first line says which Python wrote it, since pickled code suits no other."""
    written_by, _, pickled = content.partition(b"\n")
    if written_by != name_of_python():
        raise InputError(
            f"it was defined in a notebook under {written_by.decode()}, and this is {name_of_python().decode()}. Use "
            "that version, or move it to a file of its own."
        )
    return _Unpickler(io.BytesIO(pickled)).load()


def name_of_python() -> bytes:
    return f"Python {sys.version_info.major}.{sys.version_info.minor}".encode()


def is_model_class(item: object) -> bool:
    return isinstance(item, type) and issubclass(item, Model)


def _may_be_model(member: object, module_name: str) -> bool:
    is_own = callable(member) and getattr(member, "__module__", None) == module_name
    return is_own or isinstance(member, Command)


def _import_file(path: Path) -> ModuleType:
    """It gets the name that its neighbours would import it by, unless a library has that."""
    parts = path.relative_to(package_root(path)).with_suffix("").parts
    name = ".".join(parts)
    if name in sys.modules or name in sys.stdlib_module_names:
        name = f"hpcepi_model_{name}"
    if len(parts) > 1:
        importlib.import_module(".".join(parts[:-1]))
        if name in sys.modules:  # its package has imported it
            return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    exec(compile(path.read_bytes(), path, "exec"), vars(module))  # never from a compiled copy, which may be stale
    return module


def loaded_files() -> Iterator[tuple[ModuleType, Path]]:
    """Yield each module that has been imported from a file, apart from hpcepi's own."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")  # asking a lazy module itself would load it
        if isinstance(file, str) and name.partition(".")[0] not in ("hpcepi", "__main__", "__mp_main__"):
            yield module, Path(file)
