"""The statistics of some points' runs, with their errors, and how alike those errors are."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcepi.methods.search.formulas import work_out
from hpcepi.methods.search.spec import Likeness, Statistic
from hpcepi.rng import algebra, bulk

_DISTANCES = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)  # in ranges
_MOST_CORRELATION = 0.95


class Summary(NamedTuple):
    """Each is by point."""

    estimates: np.ndarray
    variances: np.ndarray  # of those, times the replicates
    are_shares: np.ndarray
    influences: np.ndarray  # [point, replicate]; what each run adds to the error, up to a factor


def summarise(statistic: Statistic, known: Mapping[str, ArrayLike], shape: tuple[int, int]) -> Summary:
    """The outcomes in `known` have this shape, which is [point, replicate]."""
    numbers = np.broadcast_to(work_out(statistic.of, known), shape)
    count = shape[1]
    estimates = algebra.mean(numbers, axis=1)
    influences = numbers - estimates[:, None]
    variances = algebra.variance(numbers.T)
    if statistic.kind == "sd":
        estimates = np.sqrt(variances)
        influences = (influences * influences - variances[:, None]) / np.maximum(2.0 * estimates[:, None], 1e-300)
        variances = algebra.variance(influences.T)
    elif statistic.kind == "quantile":
        level = statistic.level
        step = math.sqrt(level * (1.0 - level) / count)
        lower, upper = max(level - step, 0.0), min(level + step, 1.0)
        low, estimates, high = np.quantile(numbers, [lower, level, upper], axis=1, method="median_unbiased")
        variances = level * (1.0 - level) * np.square((high - low) / (upper - lower))
        influences = (numbers > estimates[:, None]).astype(float)
    are_shares = ((numbers == 0) | (numbers == 1)).all(axis=1) & (statistic.kind == "mean")
    return Summary(estimates, variances, are_shares, influences)


def measure_likeness(influences: np.ndarray, distances: np.ndarray) -> Likeness:
    """Fit it to the correlations of some points that share their random numbers, by least squares."""
    covariance = algebra.covariance(influences.T)
    sizes = np.sqrt(np.diagonal(covariance))
    first, second = np.nonzero(np.triu(np.outer(sizes > 0, sizes > 0), 1))
    if not len(first):
        return Likeness()
    correlations = covariance[first, second] / sizes[first] / sizes[second]
    fits = {}
    for distance in _DISTANCES:
        decay = bulk.exp(-distances[first, second] / distance)
        height = float(algebra.total(decay * correlations) / (algebra.total(decay * decay) + 1e-3))
        height = min(max(height, 0.0), _MOST_CORRELATION)
        fits[Likeness(height, distance)] = float(algebra.total(np.square(correlations - height * decay)))
    return min(fits, key=fits.__getitem__)
