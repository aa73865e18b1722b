"""Following a ridge. Iterated filtering takes steps that suit a ridge's narrow side, so it hardly moves along it."""

import numpy as np

from hpcepi.rng import algebra
from hpcepi.strategies.fitting.climbing import Climber, Ends, Span
from hpcepi.strategies.fitting.plans import Plan

_ON_THE_RIDGE = 2.0  # below the best log-likelihood
_SHORTEST = 2.0  # widths; ends that are less spread out show no ridge
_LEAPS = np.array([-6.0, -3.0, -1.5, 1.5, 3.0, 6.0])  # times the spread of the ends
_LONGEST_SPREAD = 0.5  # units
_GAIN_WORTH_ANOTHER_ROUND = 0.2
_MOST_ROUNDS = 3
_POWER_STEPS = 30


def follow_ridge(climber: Climber, ends: Ends, widths: np.ndarray, units: np.ndarray, span: Span) -> Plan[Ends]:
    """Leap from the best end in the direction in which the good ends differ most. Returns those and the new ones."""
    good = ends.places[ends.log_likelihoods > ends.log_likelihoods.max() - _ON_THE_RIDGE]
    spread = _main_spread(good / widths)
    if len(widths) < 2 or np.abs(spread).max() < _SHORTEST:
        return ends
    step = spread * widths
    step *= min(_LONGEST_SPREAD / float(np.abs(step / units).max()), 1.0)
    for _ in range(_MOST_ROUNDS):
        before = ends.log_likelihoods.max()
        leapt = yield from climber.refine(ends.best + _LEAPS[:, None] * step, np.tile(widths, (len(_LEAPS), 1)), span)
        ends = ends.joined(leapt)
        if ends.log_likelihoods.max() < before + _GAIN_WORTH_ANOTHER_ROUND:
            break
    return ends


def _main_spread(places: np.ndarray) -> np.ndarray:
    """The first principal axis, as long as the standard deviation along it."""
    covariance = algebra.covariance(places)
    direction = covariance[np.diagonal(covariance).argmax()]
    if not direction.any():
        return direction
    for _ in range(_POWER_STEPS):
        direction = algebra.times(covariance, direction / np.sqrt(algebra.total(direction * direction)))
    return direction / np.sqrt(np.sqrt(algebra.total(direction * direction)))
