"""[precision]: more replicates for a point, until the 95% interval of a mean is narrow enough.

A stage ends on a rung of a fixed ladder, and the decision reads only the replicates up to there. So the number of
replicates cannot depend on the launcher.
"""

import math

import numpy as np

from hpcepi.design.ranges import Range
from hpcepi.strategies.interface import Stage, Strategy
from hpcepi.study.spec import Precision, Study

_Z = 1.959963984540054  # the 97.5% quantile of the normal distribution
_FEWEST_VALUES = 30  # before their spread is trusted
_LOWEST_RUNG = 32


class PrecisionLadder(Strategy):
    """One chain for each point. A stage is all the replicates up to the next rung."""

    heading = "[precision]"

    def __init__(self, study: Study, aim: Precision) -> None:
        self._study = study
        self._aim = aim
        self.watched_outcomes = [study.layout.outcomes.index(aim.outcome)]

    def first_stages(self, point: int) -> list[Stage]:
        runs = Range(point, 0, self._study.first_target(point))
        is_deterministic = self._study.points.deterministic[point]
        return [Stage(runs=runs, is_last=is_deterministic)]

    def next_stage(self, finished: Stage, values: np.ndarray) -> Stage | None:
        replicates = finished.runs.stop
        if replicates >= self._aim.max_replicates:
            return None
        if half_width(values[0]) <= self._aim.half_width:
            return None
        stop = min(_rung_above(replicates), self._aim.max_replicates)
        runs = Range(finished.runs.point, 0, stop)
        return Stage(runs=runs, number=finished.number + 1)

    def falls_short(self, last: Stage, values: np.ndarray) -> bool:
        return half_width(values[0]) > self._aim.half_width

    def describe_shortfall(self, count: str, named_points: str) -> str:
        return (
            f"{count} hit max_replicates with an interval still too wide: {named_points}. "
            "Raise max_replicates in [precision], and run again."
        )


def _rung_above(replicates: int) -> int:
    """Each rung is a quarter higher than the one before."""
    rung = _LOWEST_RUNG
    while rung <= replicates:
        rung += rung // 4
    return rung


def half_width(sample: np.ndarray) -> float:
    """Half the width of the 95% interval of the mean. NaN is left out, and too few values give infinity."""
    sample = sample[~np.isnan(sample)]
    if len(sample) < _FEWEST_VALUES or not np.isfinite(sample).all():
        return math.inf
    is_yes_or_no = (sample == 0) | (sample == 1)
    if is_yes_or_no.all():
        return _wilson_half_width(sample)
    return _student_half_width(sample)


def _wilson_half_width(sample: np.ndarray) -> float:
    """Wilson's interval is wide even with no events yet. It is not centred on the share, so this is its longer side."""
    n = len(sample)
    share = np.count_nonzero(sample) / n
    z_squared = _Z * _Z
    variance = n * share * (1 - share)
    spread = math.sqrt(variance + z_squared / 4)
    off_centre = _Z * abs(0.5 - share)
    return _Z * (spread + off_centre) / (n + z_squared)


def _student_half_width(sample: np.ndarray) -> float:
    n = len(sample)
    correction = (_Z * _Z * _Z + _Z) / (4 * (n - 1))  # gives Student's quantile within 0.2% from 30 values on
    deviation = float(sample.std(ddof=1))
    return (_Z + correction) * deviation / math.sqrt(n)
