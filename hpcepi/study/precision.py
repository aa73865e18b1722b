"""[precision]: more replicates for a point, in rounds, until the 95% interval of a mean is narrow enough.

A round ends on the next rung of a fixed ladder, and the decision reads only the replicates up to there. So the number
of replicates cannot depend on the launcher.
"""

import math

import numpy as np

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.study.keys import PRECISION_KEYS
from hpcepi.study.spec import MOST_REPLICATES, Layout, Precision

_Z = 1.959963984540054
_FEWEST = 30  # values, before their spread is trusted


def read_precision(top: Section, layout: Layout, replicates: int) -> Precision | None:
    if "precision" not in top:
        return None
    section = top.section("precision", PRECISION_KEYS)
    if (half_width := section.get("half_width", values.number)) <= 0:
        raise InputError(f"[precision] half_width: must be above 0, not {values.show(half_width)}.")
    most = section.whole("max_replicates", 1, MOST_REPLICATES, max(replicates, 100_000))
    return Precision(section.choice("outcome", layout.outcomes), half_width, most)


def half_width(sample: np.ndarray) -> float:
    """Wilson's interval for values of 0 and 1, which is wide even with no events yet; otherwise Student's."""
    sample = sample[~np.isnan(sample)]
    n = len(sample)
    if n < _FEWEST or not np.isfinite(sample).all():
        return math.inf
    if ((sample == 0) | (sample == 1)).all():
        share = np.count_nonzero(sample) / n
        # The interval is not centred on the share, so take its longer side.
        return _Z * (math.sqrt(n * share * (1 - share) + _Z * _Z / 4) + _Z * abs(0.5 - share)) / (n + _Z * _Z)
    student = _Z + (_Z * _Z * _Z + _Z) / (4 * (n - 1))  # within 0.2% from 30 values on
    return student * float(sample.std(ddof=1)) / math.sqrt(n)


def next_target(precision: Precision, sample: np.ndarray) -> int:
    """The replicates that a point should have, given its first ones. If that is as many, it is done."""
    if len(sample) >= precision.max_replicates or half_width(sample) <= precision.half_width:
        return len(sample)
    rung = 32
    while rung <= len(sample):
        rung += rung // 4
    return min(rung, precision.max_replicates)
