"""Applying conditions such as `quarantine=0.2 major=1`, to pick the points, replicates and outcomes of a question."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcepi.errors import InputError, counted, listing
from hpcepi.inputs import values
from hpcepi.study.conditions import is_whole_number, point_columns, read_conditions
from hpcepi.study.spec import Study

Where = Mapping[str, object] | None  # conditions as a user gives them, such as {"quarantine": 0.2, "major": 1}

RELATIVE_ROUNDING = 1e-12  # decimal figures are not exact in binary, so numbers this close count as equal


@dataclass
class Selection:
    """The part of the results that a question is about."""

    points: np.ndarray  # their numbers, in rising order
    outcome_values: dict[str, float] = field(default_factory=dict)  # what a replicate must have, as in major=1
    only_outcome: str | None = None  # the one outcome or series to show
    labels: dict[str, str] = field(default_factory=dict)  # by stratum, those of the cells to show


def select(study: Study, where: Mapping[str, object]) -> Selection:
    """Return what the conditions pick, which may be no point at all. Raises InputError if they cannot be read."""
    conditions = read_conditions(study, where)
    columns = point_columns(study)
    is_picked = np.ones(len(study.points), bool)
    for condition in conditions.on_points:
        is_picked &= _has_value(columns[condition.name], condition.wanted)
    points = np.flatnonzero(is_picked)
    if conditions.names_one_point and len(points) > 1:
        assert study.points.cases
        case = study.points.cases[points[0]]
        examples = listing(map(study.points.label, points.tolist()), most=3)
        raise InputError(f"the case {case} has {len(points):,} points: {examples}. Give one's number.")
    return Selection(points, conditions.outcome_values, conditions.only_outcome, conditions.labels)


def find_point(study: Study, given: object) -> int:
    """Read a point's number, the name of a case that has one point, or conditions that pick one."""
    if is_whole_number(given):
        return values.within(values.whole(given), 0, len(study.points) - 1)
    points = select(study, given if isinstance(given, Mapping) else {"point": given}).points
    if len(points) != 1:
        raise InputError(f"{given} picks {counted(len(points), 'point')}. Name one.")
    return int(points[0])


def is_close(numbers: np.ndarray, wanted: float) -> np.ndarray:
    """Tell for each number whether it equals `wanted`, apart from rounding."""
    return np.abs(numbers - wanted) <= RELATIVE_ROUNDING * abs(wanted)


def _has_value(column: Sequence[Any], wanted: float | list[float] | str | None) -> np.ndarray:
    if isinstance(wanted, float):
        return is_close(np.array(column, float), wanted)
    if isinstance(wanted, list):
        return np.array([list(cell) == wanted for cell in column])
    return np.array([cell == wanted for cell in column])
