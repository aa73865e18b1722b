"""The distributions of observations. Their arguments are arrays that broadcast, and an unfit one gives NaN."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcepi.data.distributions.special import HALF_LOG_TWO_PI, log_normal_mass, log_rising
from hpcepi.models.toml.lower.operations import ROUNDING
from hpcepi.rng import bulk
from hpcepi.rng.poisson import LARGEST_MEAN

_LARGEST_SIZE = 1e100  # a negative binomial is then a Poisson, to the last digit


class Domain(NamedTuple):
    """What an argument must keep. A number a hair outside is taken as the limit, since that comes from rounding."""

    least: float
    most: float
    demand: str
    slack: float = ROUNDING

    def applied_to(self, numbers: np.ndarray) -> np.ndarray:
        """Return the numbers within the range, with NaN in place of the others."""
        if numbers.min() >= self.least and numbers.max() <= self.most:
            return numbers
        is_near = (numbers >= self.least - self.slack) & (numbers <= self.most + self.slack)
        return np.where(is_near, np.clip(numbers, self.least, self.most), math.nan)


_ANY = Domain(-1e150, 1e150, "a finite number")
_ANY_LOGARITHM = Domain(-math.inf, 1e150, "a number")  # the log of 0 is fine, and then no observation fits
_MEAN = Domain(0.0, LARGEST_MEAN, "from 0 to 4e15")
_SPREAD = Domain(0.0, 1e150, "0 or more")
_SIZE = Domain(1e-300, math.inf, "above 0", slack=0.0)
_CHANCE = Domain(0.0, 1.0, "from 0 to 1")


class Distribution(NamedTuple):
    ranges: tuple[Domain, ...]
    log_density: Callable[..., np.ndarray]  # of the observation and the arguments
    draw: Callable[..., np.ndarray]  # from the streams and the arguments, which are [stream, number]
    centre: Callable[..., np.ndarray] = lambda mean, *others: mean


def _times_log(count: np.ndarray, x: np.ndarray) -> np.ndarray | float:
    """count × log(x), which is 0 wherever the count is."""
    if not count.any():
        return 0.0
    product = count * bulk.log(x)
    return product if count.all() else np.where(count == 0, 0.0, product)


def _poisson(seen: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return _times_log(seen, mean) - mean - log_rising(1.0, seen)


def _negative_binomial(seen: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    size = np.minimum(size, _LARGEST_SIZE)
    ways = log_rising(size, seen) - log_rising(1.0, seen)
    odds = mean / size
    return ways + _times_log(seen, odds) - (size + seen) * bulk.log1p(odds)


def _draw_negative_binomial(streams: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    size = np.minimum(size, _LARGEST_SIZE)
    factors = bulk.gammas(streams, size) / size
    return bulk.poissons(streams, np.minimum(mean * factors, LARGEST_MEAN))


def _binomial(seen: np.ndarray, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    unseen = np.rint(n) - seen
    ways = log_rising(unseen + 1.0, seen) - log_rising(1.0, seen)
    log_chance = ways + _times_log(seen, p) + np.where(unseen == 0, 0.0, unseen * bulk.log1p(-p))
    return np.where(unseen < 0, -math.inf, log_chance)


def _normal(seen: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """With sd 0 there is no density at the mean, and a density of 0 elsewhere."""
    distance = (seen - mean) / sd
    log_density = -0.5 * distance * distance - (bulk.log(sd) + HALF_LOG_TWO_PI)
    return np.where((sd == 0) & (seen != mean), -math.inf, log_density)


def _draw_normal(streams: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return mean + sd * bulk.normals(streams, mean.shape[1])


def _lognormal(seen: np.ndarray, meanlog: np.ndarray, sdlog: np.ndarray) -> np.ndarray:
    logarithm = bulk.log(seen)
    return _normal(logarithm, meanlog, sdlog) - logarithm


def _rounded_normal(seen: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    low = np.where(seen == 0, -math.inf, seen - 0.5)
    log_mass = log_normal_mass((low - mean) / sd, (seen + 0.5 - mean) / sd)
    if sd.all():
        return log_mass
    without_spread = np.where(seen == _rounded_count(mean), 0.0, -math.inf)
    return np.where(sd == 0, without_spread, log_mass)


def _rounded_count(numbers: np.ndarray) -> np.ndarray:
    return np.maximum(np.rint(numbers), 0.0) + 0.0  # which also turns -0 into 0


DISTRIBUTIONS = {
    "poisson": Distribution((_MEAN,), _poisson, bulk.poissons),
    "negative_binomial": Distribution((_MEAN, _SIZE), _negative_binomial, _draw_negative_binomial),
    "binomial": Distribution(
        (_MEAN, _CHANCE),
        _binomial,
        draw=lambda streams, n, p: bulk.binomials(streams, np.rint(n), p),
        centre=lambda n, p: n * p,
    ),
    "normal": Distribution((_ANY, _SPREAD), _normal, _draw_normal),
    "lognormal": Distribution(
        (_ANY_LOGARITHM, _SPREAD),
        _lognormal,
        draw=lambda *arguments: bulk.exp(_draw_normal(*arguments)),
        centre=lambda meanlog, sdlog: bulk.exp(meanlog),
    ),
    "rounded_normal": Distribution(
        (_ANY, _SPREAD), _rounded_normal, draw=lambda *arguments: _rounded_count(_draw_normal(*arguments))
    ),
}
