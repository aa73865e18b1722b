"""Moving a results folder aside, to make room for another study. Nothing is ever deleted."""

import re
from itertools import count
from pathlib import Path

from hpcepi.errors import InputError, RunError
from hpcepi.files import locked, read_sealed
from hpcepi.store.folder import Folder

_OUR_FOLDERS = ("shards", "model", "slurm", "failures", "set-aside", "figures", ".scratch")
_HARMLESS_FOLDERS = (*_OUR_FOLDERS, ".ipynb_checkpoints")  # Jupyter leaves that wherever a file was opened
_LOCKS = (".lock", ".gather-lock")
_MANIFEST_START = re.compile(rb'\{\s*"format":\s*\d+,\s*"name":.*"text":', re.DOTALL)


def is_occupied(folder: Folder) -> bool:
    return folder.path.is_dir() and any(entry.name not in _LOCKS for entry in folder.path.iterdir())


def check_ours(folder: Folder, study_file: Path | None) -> None:
    """Refuse a folder that is not hpcepi's, or that the user works in as well."""
    home = folder.path.resolve()
    others = [entry.name for entry in sorted(home.iterdir()) if entry.is_dir() and entry.name not in _HARMLESS_FOLDERS]
    if not _holds_our_work(folder):
        problem = "it is not a results folder of hpcepi"
    elif Path.cwd().is_relative_to(home):
        problem = "you are working in it"
    elif study_file and study_file.resolve().is_relative_to(home):
        problem = f"it also holds {study_file.name}"
    elif others:
        problem = f"it also holds the folder {others[0]}, which is not hpcepi's"
    else:
        return
    raise InputError(f"--overwrite leaves {folder.path} as it is, since {problem}. Choose another folder with -o.")


def files_of_user(folder: Folder) -> list[str]:
    ours = ("study.json", "results.h5", "report.html")
    files = [entry.name for entry in sorted(folder.path.iterdir()) if entry.is_file()]
    return [name for name in files if name not in ours and not name.startswith(".")]


def _holds_our_work(folder: Folder) -> bool:
    """Any one of its files will do, since the others may be damaged."""
    if folder.holds_study():
        with folder.manifest.open("rb") as manifest:
            if _MANIFEST_START.match(manifest.read(2000)):
                return True
    return folder.read_gathered() is not None or any(map(read_sealed, folder.shards.glob("*.h5")))


def place_aside(folder: Folder) -> Path:
    """Beside the folder or, if that is a link, beside its target, which is on the disk that was chosen for it."""
    home = folder.path.resolve() if folder.path.is_symlink() or folder.path.name in ("", "..") else folder.path
    places = (home.with_name(f"{home.name}.old-{number}") for number in count(1))
    return next(place for place in places if not place.exists() and not place.is_symlink())


def move_aside(folder: Folder) -> Path:
    """For a caller that has claimed the folder. Returns where it has gone."""
    home, aside = folder.path.resolve(), place_aside(folder)
    with locked(folder.gather_lock, patience=0) as free:
        if not free:
            raise RunError(f"{folder.path} is being gathered. Wait for that, or choose another folder with -o.")
        try:
            home.rename(aside)
            home.mkdir(exist_ok=True)
        except OSError as error:
            raise RunError(
                f"cannot move {folder.path} to {aside}: {error.strerror}. Choose another folder with -o."
            ) from None
    return aside
