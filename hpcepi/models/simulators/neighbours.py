"""Finding the user's own modules that a model imports, also inside its functions. No code is run."""

import ast
from collections.abc import Iterable, Iterator
from pathlib import Path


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
    """Return these modules, and all below `folders` that they import, directly or through one another."""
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
