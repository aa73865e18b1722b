"""The profile likelihood of one parameter: the highest likelihood with that one held, at each of some values.

Its 95% interval is where a curve through those lies within χ²/2 = 1.92 of its top (Venzon and Moolgavkar, 1988).
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcepi.design.stages import Plan
from hpcepi.inputs.values import show
from hpcepi.methods.fitting.context import FitContext, Phase
from hpcepi.methods.fitting.outcome import Profile
from hpcepi.methods.maximum.optimiser import Optima, Optimiser
from hpcepi.rng import algebra, bulk

HALF_CHI_SQUARE = 1.920729410347062  # half of the 95% quantile, with one degree of freedom

_FINE_POINTS = 501
_SPAN = 0.75  # the share of the points that each local parabola rests on
_DEEPEST = 25.0  # a point further below the top, or one where all particles died, counts as this deep


PROFILE_POINTS = 20
_FALL_AT_ENDS = 2 * HALF_CHI_SQUARE  # of the log-likelihood, so that the interval lies well inside
_MOST_FALL_AT_ENDS = 5 * HALF_CHI_SQUARE
_FIRST_REACH = 3.0  # widths
_MOST_TRIES = 20
_FARTHEST_LOGIT = 7.0  # which comes a thousand times nearer to a bound
_SHORTEST_SIDE = 0.1  # of the whole profile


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


class Interval(NamedTuple):
    low: float
    high: float
    profile: Profile
    warnings: list[str]


class _Scale(NamedTuple):
    """The scale on which a profile's points are evenly spaced and smoothed.

    A log or a logit stretches the last bit before a bound without end. So if a profile is still high on one side, the
    coordinate is turned back into about the distance from that side's bound.
    """

    open_side: int  # -1 for below, 1 for above, and 0 to keep the coordinate
    low: float  # the coordinates at its ends
    high: float

    def from_coordinates(self, coordinates: np.ndarray) -> np.ndarray:
        if self.open_side < 0:
            return bulk.exp(coordinates - self.high)
        return -bulk.exp(self.low - coordinates) if self.open_side else coordinates

    def to_coordinates(self, marks: np.ndarray) -> np.ndarray:
        if self.open_side < 0:
            return self.high + bulk.log(marks)
        return self.low - bulk.log(-marks) if self.open_side else marks


@dataclass
class _Side:
    """The search for where a profile ends on one side. It goes out in growing strides, and back if it overshoots."""

    inside: float  # the farthest coordinate at which the profile is still high
    stride: float
    farthest: float
    outside: float | None = None  # the nearest at which it is not
    is_done: bool = False

    def next_try(self) -> float:
        if self.outside is not None:
            return 0.5 * (self.inside + self.outside)
        return self.farthest if abs(self.stride) > abs(self.farthest - self.inside) else self.inside + self.stride

    def note(self, coordinate: float, fall: float) -> None:
        if fall < _FALL_AT_ENDS:
            self.inside = coordinate
            self.stride *= 1.5
            self.is_done = coordinate == self.farthest
        else:
            self.outside = coordinate
            self.is_done = fall < _MOST_FALL_AT_ENDS


def plan_profile(
    context: FitContext, optimiser: Optimiser, at: int, ends: Optima, widths: np.ndarray, phase: Phase
) -> Plan[tuple[Interval, Optima]]:
    """Return the interval of the coordinate `at`, and the best thetas that were found along it."""
    held_widths = widths.copy()
    held_widths[at] = 0.0

    def maximise_at(coordinates: np.ndarray, known: Optima, part: Phase) -> Plan[Optima]:
        thetas = _guess_thetas(coordinates, at, known)
        return optimiser.refine(thetas, np.tile(held_widths, (len(thetas), 1)), part)

    # Go outwards on both sides until the likelihood has fallen. Other modes that are high enough lie within.
    top = float(ends.log_likelihoods.max())
    is_high = ends.log_likelihoods > top - _FALL_AT_ENDS
    known = Optima(ends.thetas[is_high], ends.log_likelihoods[is_high])
    lowest, highest = _find_farthest(context, at, ends.best[at]).tolist()
    reach = _FIRST_REACH * widths[at]
    high_ones = np.clip(known.thetas[:, at], lowest, highest)
    sides = [_Side(high_ones.min(), -reach, lowest), _Side(high_ones.max(), reach, highest)]
    for _ in range(_MOST_TRIES):
        going = [side for side in sides if not side.is_done]
        if not going:
            break
        coordinates = np.array([side.next_try() for side in going])
        tried = yield from maximise_at(coordinates, known, phase._replace(last=phase.first))
        known = known.joined(tried)
        for side, coordinate, height in zip(going, coordinates.tolist(), tried.log_likelihoods.tolist(), strict=True):
            side.note(coordinate, fall=top - height)

    first, last = (side.inside if side.outside is None else side.outside for side in sides)
    is_open_below, is_open_above = (side.outside is None for side in sides)
    scale = _Scale(is_open_above - is_open_below if context.space.transforms[at].bounds else 0, first, last)
    low, centre, high = scale.from_coordinates(np.array([first, min(max(ends.best[at], first), last), last]))
    # A side that is next to nothing gets no points of its own.
    is_lopsided = min(centre - low, high - centre) < _SHORTEST_SIDE * (high - low)
    halves = [low, 0.5 * (low + high) if is_lopsided else centre, high]
    marks = np.unique([np.linspace(*ends_of_half, PROFILE_POINTS // 2 + 1) for ends_of_half in pairwise(halves)])
    along = yield from maximise_at(
        scale.to_coordinates(marks), known, phase._replace(first=0.5 * (phase.first + phase.last))
    )
    return _find_interval(context, at, scale, marks, along.log_likelihoods), along


def _find_farthest(context: FitContext, at: int, best: float) -> np.ndarray:
    """How far out a profile goes, if the likelihood does not fall."""
    transform = context.space.transforms[at]
    drawn = context.prior_sample[:, at]
    best = min(max(best, -transform.farthest), transform.farthest)
    if transform.bounds == 2:
        return np.array([min(best, 0.0) - _FARTHEST_LOGIT, max(best, 0.0) + _FARTHEST_LOGIT])
    margin = 0.5 * float(drawn.max() - drawn.min())
    return np.array([min(drawn.min(), best) - margin, max(drawn.max(), best) + margin])


def _guess_thetas(coordinates: np.ndarray, at: int, known: Optima) -> np.ndarray:
    """Start from the nearest known theta that the data do not rule out."""
    usable = known.thetas[known.log_likelihoods > known.log_likelihoods.max() - 4 * _FALL_AT_ENDS]
    thetas = usable[np.abs(coordinates[:, None] - usable[:, at]).argmin(axis=1)]
    thetas[:, at] = coordinates
    return thetas


def _find_interval(context: FitContext, at: int, scale: _Scale, marks: np.ndarray, heights: np.ndarray) -> Interval:
    name = context.names[at]
    transform = context.space.transforms[at]
    curve: Curve = (interpolate_exact if context.is_deterministic else smooth_noisy)(marks, heights)
    inside = np.flatnonzero(curve.heights >= curve.cut_off)
    values = transform.to_values(scale.to_coordinates(curve.coordinates))
    low = float(values[inside[0]]) if inside[0] > 0 else transform.low
    high = float(values[inside[-1]]) if inside[-1] < len(values) - 1 else transform.high

    warnings = []
    for side, end, bound in (("below", low, transform.low), ("above", high, transform.high)):
        if end == bound:
            warnings.append(
                f"the data do not limit {name} from {side}: its profile has not fallen enough as far as it was "
                f"followed. So its interval ends at {show(bound)}, which comes from its prior. Widen that if you can."
            )
    shown = slice(None, None, max(len(values) // 100, 1))
    profile = Profile(
        parameter=name,
        values=transform.to_values(scale.to_coordinates(marks)).tolist(),
        log_likelihoods=heights.tolist(),
        curve_values=values[shown].tolist(),
        curve=curve.heights[shown].tolist(),
        cut_off=curve.cut_off,
    )
    return Interval(low, high, profile, warnings)
