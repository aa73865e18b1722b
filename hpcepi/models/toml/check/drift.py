"""Whether the usual step of `binomial` is too long for a model.

The method is of first order. Its bias shows just as well in the means as in the draws, and those take only one run.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.design.points import Points
from hpcepi.errors import InputError
from hpcepi.helpers.display import say
from hpcepi.inputs.values import match
from hpcepi.models.toml.definition import Definition, description_in
from hpcepi.models.toml.lanes.layout import ENDED
from hpcepi.models.toml.model import TomlModel, room_for_all
from hpcepi.models.toml.parse.description import ALL_SERIES, DEFAULT_STEP
from hpcepi.rng.generator import streams

_FINER = 5  # times
_MOST_CHANGE = 0.05
_CHANGE_AIMED_AT = 0.03  # by the step that is advised
_STEPS_ADVISED = (0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001, 0.00005, 0.00002, 0.00001)
_MOST_POINTS = 64
_FEWEST_POINTS = 3


class Means:
    """A model in binomial steps, with every random number replaced by its mean. One run shows its usual course."""

    def __init__(self, definition: str, outcomes: list[str], step: float) -> None:
        """`outcomes` are expressions that each give one number."""
        written = Definition.from_json(definition)
        changes = {
            "method": "binomial",
            "step": step,
            "outcomes": {f"_measure_{number}": text for number, text in enumerate(outcomes)},
            "units": {},
        }
        table = {key: part for key, part in written.table.items() if not match(key, changes)}
        changed = dataclasses.replace(written, table=table | changes, kept=ALL_SERIES)
        self.model = TomlModel(changed.describe(), draws=False)

    def at(self, points: Sequence[Values]) -> np.ndarray:
        """By point and outcome. A run that fails gives NaN: the study's own runs will tell whether they fail too."""
        model = self.model
        try:
            prepared = [model.prepare(point, {}) for point in points]
        except InputError:  # a fixed delay may need too many cells with this step
            return np.full((len(points), len(model.outcomes)), np.nan)
        if notice := model.describe_wait():
            say(notice)
        runner = model.runner(room_for_all([point.room for point in prepared]))
        runs = runner.start(np.array([point.parameters for point in prepared]), streams(bytes(32), 0, len(points)))
        runner.advance(runs)
        return np.where((runs.status == ENDED)[:, None], runner.read(runs, runner.program.outcomes), np.nan)


class _Drift(NamedTuple):
    point: int
    measure: str
    coarse: float
    fine: float

    @property
    def size(self) -> float:
        """Errors compound, so it is their logarithm that is in proportion to the step."""
        return abs(math.log((self.coarse + 1) / (self.fine + 1)))


def warn_of_drift(definition: str, points: Points) -> list[str]:
    drifts = _find_drifts(definition, points)
    if not drifts:
        return []

    worst = max(drifts, key=lambda drift: drift.size)
    bias_per_step = worst.size / (1 - 1 / _FINER) / DEFAULT_STEP
    cure = next((step for step in _STEPS_ADVISED if step * bias_per_step <= _CHANGE_AIMED_AT), _STEPS_ADVISED[-1])
    return [
        f"the binomial method's usual step of {DEFAULT_STEP} day is too long for this model. Without chance, "
        f"{worst.measure} comes to {worst.coarse:,.1f} at {points.label(worst.point)}, but to {worst.fine:,.1f} "
        f"with a step {_FINER} times shorter. Set step = {np.format_float_positional(cure)} under [model], or use "
        f'method = "exact". If steps of {DEFAULT_STEP} day are part of the model, set step to that.'
    ]


def _find_drifts(definition: str, design: Points) -> list[_Drift]:
    description = description_in(definition)
    measures = {}
    for name in description.compartments:
        measures[f"the largest size of {name}"] = f"max(sum({name}))"
        measures[f"the last size of {name}"] = f"last(sum({name}))"
    for name in description.flows:
        measures[f"the total of {name}"] = f"sum(total({name}))"
    with_usual_step = Means(definition, list(measures.values()), DEFAULT_STEP)
    with_finer_step = Means(definition, list(measures.values()), DEFAULT_STEP / _FINER)

    count = min(max(with_usual_step.model.count_lanes(), _FEWEST_POINTS), _MOST_POINTS, len(design))
    points = _spread_points(design, count)
    values = [design.values(point) for point in points]
    coarse = with_usual_step.at(values)
    fine = with_finer_step.at(values)
    change = np.abs(coarse - fine)
    has_moved = (change > _MOST_CHANGE * np.abs(fine)) & (change > 1)
    names = list(measures)
    return [_Drift(points[row], names[at], coarse[row, at], fine[row, at]) for row, at in np.argwhere(has_moved)]


def _spread_points(design: Points, count: int) -> list[int]:
    """The first and the last, where a sweep has its extremes, and others at random."""
    shuffled = np.random.default_rng(0).permutation(len(design)).tolist()
    return list(dict.fromkeys([0, len(design) - 1, *shuffled]))[:count]
