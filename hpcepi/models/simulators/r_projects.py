"""What R reads from the folder in which it starts: its two files of settings, and a project's own library."""

from collections.abc import Collection
from pathlib import Path

_SUFFIXES = (".r", ".rmd")
_SETTINGS = (".Rprofile", ".Renviron", "renv.lock", "renv/activate.R", "renv/settings.json", "renv/settings.dcf")
_LIBRARY_OF_RENV = "renv/library"
_MOST_DEPTH = 3  # at which any other library is looked for


def uses_r(files: Collection[Path]) -> bool:
    return any(path.suffix.casefold() in _SUFFIXES for path in files)


def find_settings(folder: Path) -> set[Path]:
    return {folder / name for name in _SETTINGS if (folder / name).is_file()}


def find_libraries(folder: Path, kept: Collection[Path]) -> set[Path]:
    """The folders of installed packages that the project's settings may name. Those with kept files are left out."""
    if not find_settings(folder):
        return set()
    libraries = {folder / _LIBRARY_OF_RENV} if (folder / _LIBRARY_OF_RENV).is_dir() else set()
    for depth in range(1, _MOST_DEPTH + 1):
        for description in folder.glob("*/" * (depth + 1) + "Meta/package.rds"):
            library = description.parents[2]
            if not any(library.is_relative_to(found) for found in libraries):
                libraries.add(library)
    return {library for library in libraries if not any(path.is_relative_to(library) for path in kept)}
