"""What to say when a command that reads results is given something else."""

import os
import shlex
from contextlib import suppress
from pathlib import Path

from hpcepi.errors import InputError
from hpcepi.helpers.shipped import shipped_files
from hpcepi.inputs import toml
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import part_of

_HDF5_MARK = b"\x89HDF"


def may_be_results_file(path: Path) -> bool:
    if not os.path.isfile(path) or path.parent.name == "shards":  # noqa: PTH113 - it never raises
        return False
    with path.open("rb") as file:
        return path.suffix == ".h5" or file.read(len(_HDF5_MARK)) == _HDF5_MARK


def explain_no_results(path: Path) -> str:
    """Say what a path that is no results folder is, and what to give instead."""
    if _is_study(path):
        return _explain_study(path)
    if os.path.isdir(path / "shards"):  # noqa: PTH112 - it never raises
        has_copy_of_study = (path / "results.h5").exists()
        arguments = _quoted(path) if has_copy_of_study else f"STUDY -o {_quoted(path)}"
        return f"{path} has lost its study.json. `hpcepi run {arguments}` remakes it."
    if os.path.lexists(path):
        for folder in path.parents[:2]:  # a results folder's files lie at most two levels down
            if _holds_study(folder):
                return f"{path} is only a part of a results folder. Give the folder: {_quoted(folder)}"

    example = Path("results", path.name)
    if not _holds_study(example):
        example = Path("results", "NAME")
    return f"{path} holds no study. Give the folder that `hpcepi run` wrote, such as {example}."


def _explain_study(path: Path) -> str:
    folder = Path("results", path.stem)
    if _holds_study(folder):
        return f"{path} is a study, not its results. Give its folder: {_quoted(folder)}"
    return (
        f"{path} is a study, not its results. `hpcepi run {_quoted(path)}` writes those to {folder}. "
        "Give that folder, or the one that you chose with -o."
    )


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


def _holds_study(folder: Path) -> bool:
    return os.path.isfile(folder / "study.json")  # noqa: PTH113 - it never raises


def _is_study(path: Path) -> bool:
    if not os.path.lexists(path):
        return str(path) in shipped_files("jobs")
    with suppress(InputError):
        text = read_text(path, toml.MOST_MEGABYTES)
        if path.suffix.lower() == ".toml":
            return True
        tables = toml.parse_toml(text)
        return part_of(tables, "model") is not None
    return False
