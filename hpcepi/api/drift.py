"""Whether the usual step of `binomial` is too long for a model.

The method is of first order. Its bias shows just as well in the means as in the draws, and those take only one run.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.api.means import Means
from hpcepi.models.toml.parse.description import DEFAULT_STEP, Description
from hpcepi.study.models import read_description
from hpcepi.study.spec import Study

_FINER = 5  # times
_MOST_CHANGE = 0.05
_CHANGE_AIMED_AT = 0.03  # by the step that is advised
_STEPS_ADVISED = (0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001, 0.00005, 0.00002, 0.00001)
_MOST_POINTS = 64
_FEWEST_POINTS = 3


class _Drift(NamedTuple):
    point: int
    measure: str
    coarse: float
    fine: float

    @property
    def size(self) -> float:
        """Errors compound, so it is their logarithm that is in proportion to the step."""
        return abs(math.log((self.coarse + 1) / (self.fine + 1)))


def warn_of_drift(study: Study) -> list[str]:
    """For a study of a TOML model."""
    description = read_description(study.model)
    drifts = _find_drifts(study, description)
    if not drifts:
        return []

    worst = max(drifts, key=lambda drift: drift.size)
    bias_per_step = worst.size / (1 - 1 / _FINER) / DEFAULT_STEP
    cure = next((step for step in _STEPS_ADVISED if step * bias_per_step <= _CHANGE_AIMED_AT), _STEPS_ADVISED[-1])
    return [
        f"the binomial method's usual step of {DEFAULT_STEP} day is too long for this model. Without chance, "
        f"{worst.measure} comes to {worst.coarse:,.1f} at {study.points.label(worst.point)}, but to {worst.fine:,.1f} "
        f"with a step {_FINER} times shorter. Set step = {np.format_float_positional(cure)} under [model], or use "
        f'method = "exact". If steps of {DEFAULT_STEP} day are part of the model, set step to that.'
    ]


def _find_drifts(study: Study, description: Description) -> list[_Drift]:
    measures = {}
    for name in description.compartments:
        measures[f"the largest size of {name}"] = f"max(sum({name}))"
        measures[f"the last size of {name}"] = f"last(sum({name}))"
    for name in description.flows:
        measures[f"the total of {name}"] = f"sum(total({name}))"
    with_usual_step = Means(study, list(measures.values()), DEFAULT_STEP)
    with_finer_step = Means(study, list(measures.values()), DEFAULT_STEP / _FINER)

    count = min(max(with_usual_step.model.count_lanes(), _FEWEST_POINTS), _MOST_POINTS, len(study.points))
    points = _spread_points(study, count)
    coarse = with_usual_step.at(points)
    fine = with_finer_step.at(points)
    change = np.abs(coarse - fine)
    has_moved = (change > _MOST_CHANGE * np.abs(fine)) & (change > 1)
    names = list(measures)
    return [_Drift(points[row], names[at], coarse[row, at], fine[row, at]) for row, at in np.argwhere(has_moved)]


def _spread_points(study: Study, count: int) -> list[int]:
    """The first and the last, where a sweep has its extremes, and others at random."""
    shuffled = np.random.default_rng(0).permutation(len(study.points)).tolist()
    return list(dict.fromkeys([0, len(study.points) - 1, *shuffled]))[:count]
