"""A curve through the points of a profile, and the height at which its 95% interval ends."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.rng import algebra

HALF_CHI_SQUARE = 1.920729410347062  # half of the 95% quantile, with one degree of freedom

_FINE_POINTS = 501
_SPAN = 0.75  # the share of the points that each local parabola rests on
_DEEPEST = 25.0  # a point further below the top, or one where all particles died, counts as this deep


class Curve(NamedTuple):
    coordinates: np.ndarray
    heights: np.ndarray
    cut_off: float


class _Parabola(NamedTuple):
    terms: np.ndarray  # of the powers 0, 1 and 2 of the distance from its middle
    covariance: np.ndarray  # of those


def interpolate_exact(coordinates: np.ndarray, heights: np.ndarray) -> Curve:
    """Between two points the root of the fall is taken as a line, which is exact for a parabola."""
    top = float(heights.max())
    fine = np.linspace(coordinates[0], coordinates[-1], 40 * _FINE_POINTS)
    roots = np.sqrt(np.minimum(top - heights, _DEEPEST))
    before = np.clip(np.searchsorted(coordinates, fine) - 1, 0, len(coordinates) - 2)
    share = (fine - coordinates[before]) / np.diff(coordinates)[before]
    fine_roots = roots[before] + share * np.diff(roots)[before]
    return Curve(fine, top - fine_roots * fine_roots, top - HALF_CHI_SQUARE)


def smooth_noisy(coordinates: np.ndarray, heights: np.ndarray) -> Curve:
    """The Monte Carlo adjusted profile of Ionides, Bretó, Park, Smith and King (2017).

    The cut-off is lowered by as much as the noise leaves the position of the top in doubt.
    """
    heights = np.maximum(heights, heights.max() - _DEEPEST)
    fine = np.linspace(coordinates[0], coordinates[-1], _FINE_POINTS)
    smooth = np.array([_fit_parabola(coordinates, heights, middle).terms[0] for middle in fine.tolist()])
    at_top = _fit_parabola(coordinates, heights, float(fine[smooth.argmax()]))
    _, slope, bend = at_top.terms.tolist()
    fall = HALF_CHI_SQUARE
    if bend < 0:
        gradient = np.array([0.0, -0.5 / bend, 0.5 * slope / (bend * bend)])  # of the position of the top
        variance_of_top = float(algebra.total(gradient * algebra.times(at_top.covariance, gradient)))
        fall *= 1.0 - 2.0 * bend * variance_of_top
    return Curve(fine, smooth, float(smooth.max()) - fall)


def _fit_parabola(coordinates: np.ndarray, heights: np.ndarray, middle: float) -> _Parabola:
    """By least squares, with the tricube weights of loess."""
    offsets = coordinates - middle
    reach = np.sort(np.abs(offsets))[math.ceil(_SPAN * len(offsets)) - 1]
    nearness = np.minimum(np.abs(offsets) / reach, 1.0)
    rest = 1.0 - nearness * nearness * nearness
    weights = rest * rest * rest
    powers = np.array([np.ones(len(offsets)), offsets, offsets * offsets])
    inverse = algebra.inverse(algebra.times(powers * weights, powers))
    terms = algebra.times(inverse, algebra.times(powers, weights * heights))
    residuals = heights - algebra.times(powers.T, terms)
    freedom = max(np.count_nonzero(weights) - 3, 1)
    return _Parabola(terms, inverse * float(algebra.total(weights * residuals * residuals)) / freedom)
