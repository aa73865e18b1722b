"""A first look at a user's model where it lies: what it is, which arguments it takes, and which files it needs."""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

from hpcepi.errors import InputError
from hpcepi.helpers.data_files import is_installed
from hpcepi.models.simulators.commands import Command
from hpcepi.models.simulators.loading import find_neighbours, is_model_class, load_entry, loaded_files
from hpcepi.models.simulators.signatures import read_signature
from hpcepi.models.simulators.spec import Signature
from hpcepi.models.simulators.variables import Namespace, fingerprints


@dataclass
class Survey:
    signature: Signature | None  # None for an hpcepi.Model
    files: set[Path]  # the user's modules, and what commands name
    import_folders: list[Path]  # with those that the model has added to Python's path
    by_full_path: dict[str, Path]  # those of the files that a command names so, by its word
    edited: list[str] = field(default_factory=list)  # as in Simulator

    def variables_in(self, files: set[Path]) -> dict[str, object]:
        """The process that has made the survey answers this."""
        return fingerprints(modules_from(files).values())


def modules_from(files: set[Path]) -> dict[Path, Namespace]:
    """Return those of the files that this process has imported, with their variables."""
    loaded = {Path(os.path.normpath(path.absolute())): vars(module) for module, path in loaded_files()}
    return {path: loaded[path] for path in sorted(files & loaded.keys())}


def survey(entry: Path, name: str, study_folder: Path, folders: list[Path]) -> Survey:
    """This imports the model, so it is for a child process."""
    os.chdir(study_folder)
    usual_folders = set(sys.path)
    model = load_entry(entry, name, folders)
    added = [Path(folder).resolve() for folder in sys.path if folder not in usual_folders]  # also by the model itself
    searched = list(dict.fromkeys([*folders, *added]))

    modules = {path for _, path in loaded_files() if _is_own(path.absolute(), searched)}
    files = {Path(os.path.normpath(path.absolute())) for path in modules}
    files = {path for path in find_neighbours(files, searched) if not is_installed(path)}
    homes = [entry.parent, study_folder] if entry.suffix == ".py" else [study_folder]
    named = _named_by_commands(commands_beside(model, modules), homes)
    files.update(named.values())
    by_full_path = {word: path for word, path in named.items() if Path(word).is_absolute()}

    if is_model_class(model):
        return Survey(None, files, searched, by_full_path)
    if isinstance(model, type):
        raise InputError(f"{name} is a class, but no hpcepi.Model. Name a function that runs it and returns a dict.")
    return Survey(read_signature(model), files, searched, by_full_path)


def _named_by_commands(programs: list[Command], homes: list[Path]) -> dict[str, Path]:
    """A program that is installed elsewhere is not copied, since it may need what lies around it."""
    named = {}
    for program in programs:
        for word, path in program.named_files(homes).items():
            is_installed_elsewhere = word == program.words[0] and Path(word).is_absolute() and not _is_own(path, homes)
            if not is_installed_elsewhere and not is_installed(path):
                named[word] = path
    return named


def _is_own(path: Path, folders: list[Path]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders) and not is_installed(path)


def commands_beside(model: object, modules: set[Path]) -> list[Command]:
    """Return the model if it is a command, and else those in the user's modules, since a function may call one."""
    if isinstance(model, Command):
        return [model]
    namespaces = [vars(module) for module, path in loaded_files() if path in modules]
    namespaces.append(getattr(model, "__globals__", {}))
    return [item for namespace in namespaces for item in namespace.values() if isinstance(item, Command)]
