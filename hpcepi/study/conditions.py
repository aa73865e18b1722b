"""Conditions such as `quarantine=0.2 major=1`, which pick points, replicates and outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcepi.errors import located
from hpcepi.inputs import values
from hpcepi.study.spec import Study


@dataclass
class Selection:
    points: np.ndarray
    outcomes: dict[str, float] = field(default_factory=dict)  # values that a replicate must have
    only: str | None = None  # the one outcome or series to show


def is_close(column: np.ndarray, value: float) -> np.ndarray:
    return np.abs(column - value) <= 1e-12 * abs(value)


def select(study: Study, where: Mapping[str, object]) -> Selection:
    points, layout = study.points, study.layout
    columns: dict[str, Any] = {"point": range(len(points))} | points.columns()
    columns |= {name: [value] for name, value in points.fixed.items()}
    outcomes = [*layout.outcomes, *layout.derived]
    selection, chosen = Selection(np.arange(len(points))), np.ones(len(points), bool)
    for written, given in where.items():
        with located(f"{written}={values.show(given)}"):
            name = values.choice(written, [*columns, *outcomes, "outcome"], "no such parameter or outcome")
            unit = layout.units.get(name, "")
            if name == "outcome":
                selection.only = values.choice(given, dict.fromkeys([*outcomes, *layout.series]))
            elif name in outcomes:
                selection.outcomes[name] = _as_number(given, unit)
            else:
                chosen &= _matches(columns[name], given, unit)
    selection.points = selection.points[chosen]
    return selection


def _as_number(given: object, unit: str) -> float:
    if str(given).casefold() in ("true", "false"):
        return float(values.flag(given))
    return values.number(values.in_unit(given, unit))


def _matches(column: Any, given: object, unit: str) -> np.ndarray:
    if isinstance(column[0], str):
        word = values.match(values.show(given), dict.fromkeys(column))
        return np.array([item == word for item in column])
    if isinstance(column[0], list | tuple):
        wanted = [_as_number(item, unit) for item in values.items(given)]
        return np.array([list(item) == wanted for item in column])
    return is_close(np.array(column, float), _as_number(given, unit))
