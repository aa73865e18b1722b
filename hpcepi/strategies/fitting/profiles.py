"""The profile likelihood of one parameter, and its 95% interval."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.inference.outcome import Profile
from hpcepi.inference.smoothing import HALF_CHI_SQUARE, Curve, interpolate_exact, smooth_noisy
from hpcepi.inputs.values import show
from hpcepi.strategies.fitting.climbing import Climber, Ends, Span
from hpcepi.strategies.fitting.plans import Plan, Setting

_POINTS = 20
_FALL_AT_ENDS = 2 * HALF_CHI_SQUARE  # of the log-likelihood, so that the interval lies well inside
_FIRST_REACH = 3.0  # widths
_MOST_WIDENINGS = 8
_FARTHEST_LOGIT = 7.0  # which is within a thousandth of a bound


class Interval(NamedTuple):
    low: float
    high: float
    profile: Profile
    warnings: list[str]


def plan_profile(
    setting: Setting, climber: Climber, at: int, ends: Ends, widths: np.ndarray, span: Span
) -> Plan[tuple[Interval, Ends]]:
    """Return the interval of the coordinate `at`, and the best places that were found along it."""
    held_widths = widths.copy()
    held_widths[at] = 0.0

    def climb_at(coordinates: np.ndarray, known: Ends, part: Span) -> Plan[Ends]:
        places = _guess_places(coordinates, at, known)
        return climber.refine(places, np.tile(held_widths, (len(places), 1)), part)

    # Go outwards on both sides until the likelihood has fallen. Other modes that are high enough lie within.
    top = float(ends.log_likelihoods.max())
    is_high = ends.log_likelihoods > top - _FALL_AT_ENDS
    known = Ends(ends.places[is_high], ends.log_likelihoods[is_high])
    inner = np.array([known.places[:, at].min(), known.places[:, at].max()])
    farthest = _find_farthest(setting, at, ends.best[at])
    limits = inner.copy()
    open_sides = np.arange(2)
    reach = _FIRST_REACH * widths[at]
    outwards = np.array([-1.0, 1.0])
    middle = 0.5 * (span.first + span.last)
    for _ in range(_MOST_WIDENINGS):
        limits[open_sides] = np.clip(inner + outwards * reach, *farthest)[open_sides]
        tried = yield from climb_at(limits[open_sides], known, span._replace(last=span.first))
        known = known.joined(tried)
        goes_on = (tried.log_likelihoods > top - _FALL_AT_ENDS) & (limits != farthest)[open_sides]
        for side, height in zip(open_sides.tolist(), tried.log_likelihoods.tolist(), strict=True):
            limits[side] = _drawn_in(limits[side], inner[side], top - height)
        open_sides = open_sides[goes_on]
        reach *= 2
        if not len(open_sides):
            break

    centre = float(np.clip(ends.best[at], *limits))
    half = np.linspace(0.0, 1.0, _POINTS // 2 + 1)
    coordinates = np.unique(np.concatenate([centre + half * (limit - centre) for limit in limits]))
    along = yield from climb_at(coordinates, known, span._replace(first=middle))
    return _find_interval(setting, at, coordinates, along.log_likelihoods), along


def _find_farthest(setting: Setting, at: int, best: float) -> np.ndarray:
    """How far out a profile goes, if the likelihood does not fall."""
    axis = setting.space.axes[at]
    drawn = setting.prior_sample[:, at]
    lowest = float(drawn.min()) if axis.bounds < 2 else -_FARTHEST_LOGIT
    highest = float(drawn.max()) if axis.bounds < 2 else _FARTHEST_LOGIT
    margin = 0.0 if axis.bounds == 2 else 0.5 * (highest - lowest)
    return np.array([min(lowest, best) - margin, max(highest, best) + margin])


def _drawn_in(limit: float, inner: float, fall: float) -> float:
    """Move a limit at which the likelihood has fallen much too far to where a parabola would have fallen enough."""
    if fall <= 1.5 * _FALL_AT_ENDS:
        return limit
    return inner + (limit - inner) * max(math.sqrt(1.5 * _FALL_AT_ENDS / fall), 0.6)


def _guess_places(coordinates: np.ndarray, at: int, known: Ends) -> np.ndarray:
    """Start from the nearest known place that the data do not rule out."""
    usable = known.places[known.log_likelihoods > known.log_likelihoods.max() - 4 * _FALL_AT_ENDS]
    places = usable[np.abs(coordinates[:, None] - usable[:, at]).argmin(axis=1)]
    places[:, at] = coordinates
    return places


def _find_interval(setting: Setting, at: int, coordinates: np.ndarray, heights: np.ndarray) -> Interval:
    name = setting.names[at]
    axis = setting.space.axes[at]
    curve: Curve = (interpolate_exact if setting.is_deterministic else smooth_noisy)(coordinates, heights)
    inside = np.flatnonzero(curve.heights >= curve.cut_off)
    values = axis.to_values(curve.coordinates)
    low = float(values[inside[0]]) if inside[0] > 0 else axis.low
    high = float(values[inside[-1]]) if inside[-1] < len(values) - 1 else axis.high

    warnings = []
    for side, end, bound in (("below", low, axis.low), ("above", high, axis.high)):
        if end == bound:
            warnings.append(
                f"the data do not limit {name} from {side}: its profile has not fallen enough as far as it was "
                f"followed. So its interval ends at {show(bound)}, which comes from its prior. Widen that if you can."
            )
    shown = slice(None, None, max(len(values) // 100, 1))
    profile = Profile(
        parameter=name,
        values=axis.to_values(coordinates).tolist(),
        log_likelihoods=heights.tolist(),
        curve_values=values[shown].tolist(),
        curve=curve.heights[shown].tolist(),
        cut_off=curve.cut_off,
    )
    return Interval(low, high, profile, warnings)
