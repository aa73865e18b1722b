"""[precision]: a fixed-width sequential confidence interval (Chow and Robbins, 1965).

A point gets more replicates until z × sd / √n is at most `half_width`. A stage ends on a rung of a fixed ladder, and
the decision reads only the replicates up to there. So the number of replicates cannot depend on the launcher.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import Struct

from hpcepi.design.points import Points
from hpcepi.design.ranges import MOST_REPLICATES
from hpcepi.design.stages import Plan, Replicates
from hpcepi.errors import InputError, counted, listing
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.methods.interface import PointContext, ReplicatesMethod
from hpcepi.models.layout import choose_cell

_Z = 1.959963984540054  # the 97.5% quantile of the normal distribution
_FEWEST_VALUES = 30  # before their spread is trusted
_LOWEST_RUNG = 32
_USUAL_MAX_REPLICATES = 100_000
_NAMED_IN_FULL = 3
_NAMED_BY_NUMBER = 20


class Precision(Struct, frozen=True):
    """The table, as a study's manifest keeps it."""

    outcome: str
    half_width: float
    max_replicates: int

    def describe_loosening(self, now: "Precision") -> Iterator[str]:
        """The stored runs of a study can serve only an aim that is at least as strict."""
        if now.half_width > self.half_width:
            yield f"[precision] half_width was {values.show(self.half_width)} and is now wider"
        if now.max_replicates < self.max_replicates:
            yield f"[precision] max_replicates was {self.max_replicates:,} and is now only {now.max_replicates:,}"


class PrecisionLadder(ReplicatesMethod):
    heading = "[precision]"
    keys = ("outcome", "half_width", "max_replicates")

    def __init__(self, aim: Precision, replicates: int) -> None:
        self._aim = aim
        self.watched = [aim.outcome]
        self.most_growth = aim.max_replicates / replicates

    @classmethod
    def read(cls, table: Section, context: PointContext) -> Precision:
        half_width = table.get("half_width", values.number)
        if half_width <= 0:
            raise InputError(f"[precision] half_width: must be above 0, not {values.show(half_width)}.")
        default = max(context.replicates, _USUAL_MAX_REPLICATES)
        max_replicates = table.whole("max_replicates", 1, MOST_REPLICATES, default)
        outcome = table.get("outcome", lambda given: choose_cell(given, context.outcomes))
        return Precision(outcome, half_width, max_replicates)

    def plan(self, context: PointContext) -> Plan[bool]:
        aim = self._aim
        replicates = context.replicates
        if context.is_deterministic:
            yield Replicates(replicates, is_last=True)
            return False
        while True:
            (sample,) = yield Replicates(replicates)
            falls_short = half_width(sample) > aim.half_width
            if not falls_short or replicates >= aim.max_replicates:
                return falls_short
            replicates = min(_rung_above(replicates), aim.max_replicates)

    def warnings(self, results: Mapping[int, bool], points: Points) -> Iterator[str]:
        short = [point for point, falls_short in results.items() if falls_short]
        if short:
            named = listing([*map(points.label, short[:_NAMED_IN_FULL]), *short[_NAMED_IN_FULL:]], _NAMED_BY_NUMBER)
            yield (
                f"{counted(len(short), 'point')} hit max_replicates with an interval still too wide: {named}. "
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
