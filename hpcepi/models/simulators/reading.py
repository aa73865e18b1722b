"""Reading a study's model in Python: finding its neighbours, reading `files`, and asking what it is."""

import ast
import hashlib
import os
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath

from hpcepi.errors import InputError, located
from hpcepi.inputs import toml, values
from hpcepi.inputs.text import LEGACY_ENCODING, first_undecoded_line, read_text
from hpcepi.inputs.toml import Section
from hpcepi.models.kinds import ModelRequest, ModelSource
from hpcepi.models.simulators.kept import describe_file
from hpcepi.models.simulators.loading import PICKLED, files_of_module, find_neighbours, import_folders, package_root
from hpcepi.models.simulators.process import SimulatorFailed, SimulatorProcess
from hpcepi.models.simulators.scratch import has_wildcards
from hpcepi.models.simulators.spec import CLASS, FUNCTION, KeptFile, Origin, Pickled, Signature, Simulator
from hpcepi.models.simulators.survey import Survey, modules_from, survey
from hpcepi.models.simulators.variables import differing, fingerprints

_MOST_FILES = 10_000
_MOST_EDITS_NAMED = 3
# Such as "mine.py:simulate". It also fits if the name is left out, so that the message can ask for it.
_PYTHON_MODEL = re.compile(r"(?P<file>.+\.py)(:(?P<name>\w*))?", re.IGNORECASE)

_SUFFIXES_OF_R = (".r", ".rmd")
_SETTINGS_OF_R = (".Rprofile", ".Renviron", "renv.lock", "renv/activate.R", "renv/settings.json", "renv/settings.dcf")
_LIBRARY_OF_RENV = "renv/library"
_MOST_DEPTH = 3  # at which any other library is looked for


@dataclass
class _Code:
    """Where a model is defined."""

    name: str
    entry: Path
    import_folders: list[Path]
    pickled: Pickled | None = None


def read_source(request: ModelRequest) -> ModelSource | None:
    """None for a model that is not the user's own in Python."""
    top = request.top
    written = request.written
    if isinstance(written, Pickled):
        return _read_pickled(written, top, request.folder, request.heed)
    python_model = _PYTHON_MODEL.fullmatch(str(written).strip()) if isinstance(written, str | PurePath) else None
    if not python_model:
        return None
    with top.at("model"), located(python_model["file"]):
        source = _read_python_file(request.folder, python_model["file"], python_model["name"])
    return _read_with_files(source, top, request.folder, request.heed)


def _read_with_files(source: ModelSource, top: Section, folder: Path, heed: Callable[[], None]) -> ModelSource:
    """Return the source of a model in a Python file. A class without `files` or neighbours stays as it is."""
    folder = folder.resolve()
    entry = Path(os.path.normpath(folder / source.file))
    folders = import_folders(entry, folder)
    needs_no_files = "files" not in top and find_neighbours([entry], folders) == {entry}
    if needs_no_files and _defines_class(source.text, source.name):
        return source

    listed = _read_files(top, folder)
    code = _Code(source.name, entry, folders)
    with located(source.file):
        found = _survey(code, folder, heed)
    if needs_no_files and found.signature is None:
        return source
    return _assemble(code, found, listed, top, folder, file=source.file, text=source.text)


def _read_pickled(pickled: Pickled, top: Section, folder: Path, heed: Callable[[], None]) -> ModelSource:
    """The same for a model from a notebook."""
    folder = folder.resolve()
    listed = _read_files(top, folder)
    folders = list(dict.fromkeys([folder, *pickled.import_folders]))
    code = _Code(pickled.name, folder / f"{pickled.name}{PICKLED}", folders, pickled)
    with located(f"model: {pickled.name}"):
        found = _survey(code, folder, heed)
    return _assemble(code, found, listed, top, folder, file=pickled.name, text=pickled.text)


def _defines_class(text: str, name: str) -> bool:
    try:
        statements = ast.parse(text).body
    except (SyntaxError, ValueError):
        return True  # importing it says what is wrong
    return any(isinstance(statement, ast.ClassDef) and statement.name == name for statement in statements)


def _survey(code: _Code, folder: Path, heed: Callable[[], None]) -> Survey:
    def set_up(scratch: Path) -> tuple[Callable[[], Survey], list[Path]]:
        entry = code.entry
        if code.pickled:
            entry = scratch.with_suffix(PICKLED)
            entry.write_bytes(code.pickled.content)
        return partial(survey, entry, code.name, folder, code.import_folders), code.import_folders

    process = SimulatorProcess(set_up, heed)
    try:
        found: Survey = process.call("host")
        if imported_here := modules_from(found.files):
            as_in_files = process.call("variables_in", set(imported_here))
            found.edited = differing(as_in_files, fingerprints(imported_here.values()))
    except SimulatorFailed as failure:
        raise InputError(str(failure)) from None
    finally:
        process.close()

    if code.pickled:
        imported = [path for name in code.pickled.imports for path in files_of_module(name, found.import_folders)]
        found.files |= find_neighbours(imported, found.import_folders)
    else:
        found.files |= {code.entry, *_packages_around(code.entry)}
    return found


def _packages_around(module: Path) -> list[Path]:
    root = package_root(module)
    return [folder / "__init__.py" for folder in module.parents if folder != root and folder.is_relative_to(root)]


def _assemble(
    code: _Code, found: Survey, listed: set[Path], top: Section, folder: Path, *, file: str, text: str
) -> ModelSource:
    kept = found.files | listed
    libraries = set()
    if any(path.suffix.casefold() in _SUFFIXES_OF_R for path in kept):
        kept |= _find_r_settings(folder)
        libraries = _find_r_libraries(folder, kept)
    paths = sorted(kept)
    folders = [one for one in code.import_folders if any(path.is_relative_to(one) for path in paths)]
    root = Path(os.path.commonpath([folder, *folders, *paths]))

    def below_root(path: Path) -> str:
        return path.relative_to(root).as_posix()

    files = {below_root(path): describe_file(path) for path in paths}
    made = {}
    if code.pickled:
        content = code.pickled.content
        made[below_root(code.entry)] = content
        files[below_root(code.entry)] = KeptFile(hashlib.sha256(content).hexdigest(), code.pickled.essence)
    is_class = found.signature is None
    simulator = Simulator(
        files=files,
        entry=below_root(code.entry),
        study_folder=below_root(folder),
        import_folders=[below_root(one) for one in folders],
        stays_in_place=is_class and "files" not in top,
        aliases={word: below_root(path) for word, path in found.by_full_path.items()},
        edited=found.edited[:_MOST_EDITS_NAMED],
        signature=found.signature or Signature(),
        origin=Origin(str(root), made),
        libraries={below_root(path): str(path) for path in sorted(libraries)},
    )
    return ModelSource(kind=CLASS if is_class else FUNCTION, name=code.name, file=file, text=text, simulator=simulator)


def _read_files(top: Section, folder: Path) -> set[Path]:
    """Each entry of `files` is a file, a folder, or a pattern such as data/*.csv."""
    if "files" not in top:
        return set()
    written = top["files"]
    files = set()
    with top.at("files"):
        entries = [written] if isinstance(written, str | os.PathLike) else values.items(written)
        for name in map(values.text, entries):
            with located(name):
                for path in _files_named_by(name, folder):
                    files.add(path)
                    if len(files) > _MOST_FILES:
                        raise InputError(
                            f"that makes over {_MOST_FILES:,} files. List only those that the model reads."
                        )
    return files


def _files_named_by(name: str, folder: Path) -> Iterator[Path]:
    path = Path(os.path.normpath(folder / Path(name).expanduser()))
    matches = [path] if os.path.exists(path) else []  # noqa: PTH110 - it never raises
    if not matches and has_wildcards(name):
        matches = sorted(folder.glob(os.path.relpath(path, folder)))
    if not matches:
        raise InputError(f"there is no such file. Give its path from the study's folder, which is {folder}.")
    for match in matches:
        match = Path(os.path.normpath(match))
        if folder.is_relative_to(match):
            raise InputError("that folder holds the study and its results too. List the files that the model reads.")
        yield from _files_below(match) if match.is_dir() else [match]


def _files_below(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name == "__pycache__":
            continue
        if path.is_dir():
            yield from _files_below(path)
        else:
            yield path


def _read_python_file(folder: Path, file_name: str, name: str | None) -> ModelSource:
    if not name:
        raise InputError(f'name the function or the class too, as in "{file_name}:simulate".')
    text = read_text(folder / file_name, toml.MOST_MEGABYTES)
    if line_number := first_undecoded_line(text):
        raise InputError(f"line {line_number} {LEGACY_ENCODING}")
    return ModelSource(kind="python", name=name, file=file_name, text=text)


def _find_r_settings(folder: Path) -> set[Path]:
    return {folder / name for name in _SETTINGS_OF_R if (folder / name).is_file()}


def _find_r_libraries(folder: Path, kept: Collection[Path]) -> set[Path]:
    """The folders of installed packages that the project's settings may name. Those with kept files are left out."""
    if not _find_r_settings(folder):
        return set()
    libraries = {folder / _LIBRARY_OF_RENV} if (folder / _LIBRARY_OF_RENV).is_dir() else set()
    for depth in range(1, _MOST_DEPTH + 1):
        for description in folder.glob("*/" * (depth + 1) + "Meta/package.rds"):
            library = description.parents[2]
            if not any(library.is_relative_to(found) for found in libraries):
                libraries.add(library)
    return {library for library in libraries if not any(path.is_relative_to(library) for path in kept)}
