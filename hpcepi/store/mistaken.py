"""What to say when a command that reads results is given something else."""

import os
import shlex
from contextlib import suppress
from pathlib import Path

from hpcepi.errors import InputError
from hpcepi.files import shipped_files
from hpcepi.inputs import toml
from hpcepi.inputs.text import read_text
from hpcepi.study.keys import part_of

_HDF5_MARK = b"\x89HDF"


def may_be_results_file(path: Path) -> bool:
    if not os.path.isfile(path) or path.parent.name == "shards":  # noqa: PTH113 - it never raises
        return False
    with path.open("rb") as file:
        return path.suffix == ".h5" or file.read(len(_HDF5_MARK)) == _HDF5_MARK


def explain_no_results(path: Path) -> str:
    """For a path that is no results folder."""
    if _is_study(path):
        folder = Path("results", path.stem)
        if _holds_study(folder):
            return f"{path} is a study, not its results. Give its folder: {shlex.quote(str(folder))}"
        return (
            f"{path} is a study, not its results. `hpcepi run {shlex.quote(str(path))}` writes those to {folder}. "
            "Give that folder, or the one that you chose with -o."
        )
    if os.path.isdir(path / "shards"):  # noqa: PTH112 - it never raises
        source = shlex.quote(str(path)) if (path / "results.h5").exists() else f"STUDY -o {shlex.quote(str(path))}"
        return f"{path} has lost its study.json. `hpcepi run {source}` remakes it."
    for folder in path.parents[:2] if os.path.lexists(path) else ():
        if _holds_study(folder):
            return f"{path} is only a part of a results folder. Give the folder: {shlex.quote(str(folder))}"
    example = Path("results", path.name) if _holds_study(Path("results", path.name)) else "results/NAME"
    return f"{path} holds no study. Give the folder that `hpcepi run` wrote, such as {example}."


def _holds_study(folder: Path) -> bool:
    return os.path.isfile(folder / "study.json")  # noqa: PTH113 - it never raises


def _is_study(path: Path) -> bool:
    if not os.path.lexists(path):
        return str(path) in shipped_files("jobs")
    with suppress(InputError):
        text = read_text(path, toml.MOST_MEGABYTES)
        return path.suffix.lower() == ".toml" or part_of(toml.parse_toml(text), "model") is not None
    return False
