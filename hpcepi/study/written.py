"""A study as its user gives it, unchecked: a file or a dict, and the options that override it.

A dict may hold more than TOML can: a function or a class, and a pandas table.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hpcepi.design.parameters import with_elements_apart
from hpcepi.design.points_file import PointsTable
from hpcepi.errors import InputError, located
from hpcepi.helpers.shipped import find_file, shipped_files
from hpcepi.inputs import toml, values
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import parse_toml

StudyLike = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Overrides:
    """What the command line or `hpcepi.run` sets in place of the study file. The values are not checked yet."""

    replicates: object = None
    seed: object = None
    parameters: Mapping[str, object] = field(default_factory=dict)

    def as_options(self) -> list[str]:
        """Return the words of a command line that sets the same."""
        words = []
        if self.replicates is not None:
            words += ["--replicates", values.show(self.replicates)]
        if self.seed is not None:
            words += ["--seed", values.show(self.seed)]
        for name, value in with_elements_apart(self.parameters, self.parameters).items():
            words += ["--set", f"{name}={values.show(value)}"]
        return words


class Written(NamedTuple):
    """A study as its user wrote it, unchecked."""

    content: Mapping[str, Any]
    name: str
    text: str
    folder: Path  # in which the files that it names are looked for
    place: str  # what messages call it


def open_study(source: StudyLike) -> Written:
    """`source` is the path of a study file, the name of a shipped study, or a dict with the content of a file."""
    if isinstance(source, Mapping):
        with located("study"):
            content = with_objects_described(source)
        text = json.dumps(content, indent=2, skipkeys=True, default=_as_json_value)
        return Written(content, name="study", text=text, folder=Path(), place="study")
    path = find_file(source, shipped_files("jobs"), "study")
    with located(str(source)):
        text = read_text(path, toml.MOST_MEGABYTES)
        return Written(parse_toml(text), name=path.stem, text=text, folder=path.parent, place=str(source))


def _as_json_value(value: Any) -> Any:
    """Turn what JSON cannot hold, such as a NumPy array or a path, into something that it can."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return str(value)


def with_objects_described(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the study with such objects in forms whose text says what they hold."""
    described = dict(content)
    if callable(content.get("model")):
        with located("model"):
            described["model"] = _describe_model(content["model"])
    if hasattr(content.get("points"), "to_csv"):
        with located("points"):
            described["points"] = _describe_points(content["points"])
    return described


def _describe_model(model: Any) -> object:
    from hpcepi.models.simulators.notebooks import find_own_file, pickle_model  # most studies need no cloudpickle

    file = find_own_file(model)
    if file is None:
        return pickle_model(model)
    return f"{os.path.relpath(file.resolve(), Path.cwd())}:{model.__name__}"


def _describe_points(table: Any) -> PointsTable:
    """An index with names holds columns. One of text alone names the cases, and one of numbers is dropped."""
    if not hasattr(table, "columns"):
        table = table.to_frame()
    if table.empty:
        raise InputError("the table is empty. Give it a row for each point, and a column for each parameter.")
    if any(table.index.names):
        table = table.reset_index()
    elif "case" not in table.columns and all(isinstance(label, str) for label in table.index):
        table = table.rename_axis("case").reset_index()
    return PointsTable(table.to_csv(index=False, lineterminator="\n"), len(table))
