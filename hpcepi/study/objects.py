"""What a study that is given as a dict may hold beyond what TOML can: a function or a class, and a pandas table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcepi.design.points_file import PointsTable
from hpcepi.errors import InputError, located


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
