"""Moving a results folder aside, to make room for another study. Nothing is ever deleted."""

import os
import re
from pathlib import Path

from hpcepi.errors import InputError, RunError
from hpcepi.helpers.files import locked, read_sealed
from hpcepi.store.folder import Folder

# Jupyter leaves the last of these wherever a file was opened.
_OUR_FOLDERS = ("shards", "fit", "model", "slurm", "failures", "set-aside", "figures", ".scratch", ".ipynb_checkpoints")
_LOCKS = (".lock", ".gather-lock")
_OUR_FILES = ("study.json", "results.h5", "report.html")
_MANIFEST_START_BYTES = 2000
_MANIFEST_START = re.compile(rb'\{\s*"format":\s*\d+,\s*"name":.*"text":', re.DOTALL)


def is_occupied(folder: Folder) -> bool:
    """Whether the folder holds anything but locks."""
    if not folder.path.is_dir():
        return False
    return any(entry.name not in _LOCKS for entry in folder.path.iterdir())


def check_ours(folder: Folder, study_file: Path | None) -> None:
    """Refuse a folder that is not hpcepi's, or that the user works in as well."""
    home = folder.path.resolve()
    subfolders = sorted(entry.name for entry in home.iterdir() if entry.is_dir())
    others = [name for name in subfolders if name not in _OUR_FOLDERS]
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
    """The names of the files that hpcepi did not write, which move with the folder."""
    files = sorted(entry.name for entry in folder.path.iterdir() if entry.is_file())
    return [name for name in files if name not in _OUR_FILES and not name.startswith(".")]


def _holds_our_work(folder: Folder) -> bool:
    """Any one of its files will do, since the others may be damaged."""
    if folder.holds_study():
        with folder.manifest.open("rb") as manifest:
            start = manifest.read(_MANIFEST_START_BYTES)
        if _MANIFEST_START.match(start):
            return True
    if folder.read_gathered() is not None:
        return True
    return any(read_sealed(shard) for shard in folder.shards.glob("*.h5"))


def place_aside(folder: Folder) -> Path:
    """Beside the folder or, if that is a link, beside its target, which is on the disk that was chosen for it."""
    home = folder.path
    if home.is_symlink() or home.name in ("", ".."):
        home = home.resolve()
    number = 1
    while os.path.lexists(f"{home}.old-{number}"):
        number += 1
    return Path(f"{home}.old-{number}")


def move_aside(folder: Folder) -> Path:
    """For a caller that has claimed the folder. Returns where it has gone."""
    home = folder.path.resolve()
    aside = place_aside(folder)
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
