"""Runs that fall into two groups, such as minor and major outbreaks.

If the targets clearly belong to one, the emulator follows only that group, and the chance that a run falls into it.
"""

import math

import numpy as np

from hpcepi.rng import algebra

_FEWEST_IN_GROUP = 3
_LEAST_SHARE = 0.03  # of the runs, in the other group
_STRAGGLERS = 0.02  # the share that may lie in the gap
_GAP = 2.5  # times the sd of the targets' own group
_ERRORS_TO_GAP = 4.0  # from the target to the other group


def find_other_group(numbers: np.ndarray, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest number of each output that still belongs to the targets' group."""
    lowest = [
        -_find_threshold(-own, -value, error) for own, value, error in zip(numbers.T, values, errors, strict=True)
    ]
    highest = [_find_threshold(own, value, error) for own, value, error in zip(numbers.T, values, errors, strict=True)]
    found = np.array(lowest), np.array(highest)
    if np.count_nonzero(((numbers >= found[0]) & (numbers <= found[1])).all(axis=1)) < 2 * _FEWEST_IN_GROUP:
        return np.full(len(values), -math.inf), np.full(len(values), math.inf)
    return found


def _find_threshold(numbers: np.ndarray, value: float, error: float) -> float:
    """Look for a gap above the target."""
    ordered = np.sort(numbers)
    skipped = int(_STRAGGLERS * len(ordered))
    others = max(_FEWEST_IN_GROUP, math.ceil(_LEAST_SHARE * len(ordered)))
    lasts = np.arange(2 * _FEWEST_IN_GROUP - 1, len(ordered) - skipped - others)  # of the target's own group
    if not len(lasts):
        return math.inf
    gaps = ordered[lasts + skipped + 1] - ordered[lasts]
    last = int(lasts[gaps.argmax()])
    spread = math.sqrt(algebra.variance(ordered[: last + 1]))
    is_whole = (ordered == np.rint(ordered)).all()
    threshold = ordered[last] + gaps.max() / 2
    is_clear = gaps.max() > _GAP * max(spread, 1.0 if is_whole else 0.0)
    if is_clear and value < threshold and value + _ERRORS_TO_GAP * error < ordered[last + skipped + 1]:
        return float(threshold)
    return math.inf
