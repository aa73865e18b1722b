"""A user's modules: finding those that a model imports, and importing the model in the process that runs it."""

import ast
import importlib.util
import io
import pickle
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from hpcepi.errors import InputError, suggest
from hpcepi.models.interface import Model
from hpcepi.models.simulators.commands import Command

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


def import_folders(model_file: Path, study_folder: Path) -> list[Path]:
    """Return where a model's imports are looked for: as for `python FILE`, and also from the study's folder."""
    folders = [package_root(model_file), model_file.parent, study_folder]
    return list(dict.fromkeys(folders))


def package_root(module_file: Path) -> Path:
    """Return the folder that holds the outermost package around a module, or else its own folder."""
    folder = module_file.parent
    while (folder / "__init__.py").is_file() and folder.name.isidentifier():
        folder = folder.parent
    return folder


def find_neighbours(modules: Iterable[Path], folders: list[Path]) -> set[Path]:
    """Return these modules, and all below `folders` that they import, directly or through one another.

    Imports inside functions count too. No code is run.
    """
    found: set[Path] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in found:
            found.add(module)
            waiting.extend(_imported_by(module, folders))
    return found


def files_of_module(dotted_name: str, folders: list[Path]) -> list[Path]:
    """Return the files that importing this name would run, such as a/__init__.py and a/b.py for a.b."""
    if dotted_name.partition(".")[0] == "hpcepi":
        return []
    for folder in folders:
        if files := list(_files_along(dotted_name.split("."), folder)):
            return files
    return []


def _files_along(names: list[str], folder: Path) -> Iterator[Path]:
    for name in names:
        if (package := folder / name / "__init__.py").is_file():
            yield package
        elif (module := folder / f"{name}.py").is_file():
            yield module
            return
        folder = folder / name


def _imported_by(module: Path, folders: list[Path]) -> Iterator[Path]:
    try:
        tree = ast.parse(module.read_bytes())
    except (OSError, SyntaxError, ValueError):  # a compiled module, or one whose import will say what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from files_of_module(alias.name, folders)
        elif isinstance(node, ast.ImportFrom):
            searched = list(module.parents)[node.level - 1 : node.level] if node.level else folders
            prefix = f"{node.module}." if node.module else ""
            for alias in node.names:  # each may be a module itself
                yield from files_of_module(prefix + alias.name, searched)
