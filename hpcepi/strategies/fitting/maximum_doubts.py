"""The reasons to doubt a maximum. Some take stages of their own."""

import math
from collections.abc import Iterator

import numpy as np

from hpcepi.strategies.fitting.climbing import Climber, Ends, Span
from hpcepi.strategies.fitting.doubts import warn_of_bound
from hpcepi.strategies.fitting.plans import Headway, Plan, Setting

_AGREEING_WITHIN = 1.0  # of the log-likelihood
_LEVEL_WITHIN = 0.5
_DEPTH_OF_A_VALLEY = 3.0
_WIDTHS_APART = 4.0  # two places must be, to have a valley between them
_NEAR_BOUND = 0.05  # of a prior
_MOST_ERROR = 0.15


def doubt_search(setting: Setting, ends: Ends, log_likelihood: float, error: float) -> Iterator[str]:
    best = max(log_likelihood, float(ends.log_likelihoods.max()))
    if np.count_nonzero(ends.log_likelihoods >= best - _AGREEING_WITHIN) < 2:
        yield (
            f"the starts disagree: fewer than two of {len(ends.places)} ended within 1 of the best log-likelihood, "
            f"{best:,.1f}. So a higher maximum may have been missed. Try effort = {4 * setting.fit.effort:g} under "
            '[fit], narrower priors, or method = "posterior".'
        )
    if not error <= _MOST_ERROR:
        yield f"the log-likelihood has an error of {error:.2g} or more, not 0.1. Set more particles under [data]."


def doubt_parameters(
    setting: Setting, climber: Climber, winner: np.ndarray, log_likelihood: float, headway: Headway
) -> Plan[list[str]]:
    """Try each parameter alone at the ends of its prior, and at its bounds."""
    size = len(winner)
    places = np.tile(winner, (size, 4, 1))
    for at, axis in enumerate(setting.space.axes):
        ends_of_prior = np.quantile(setting.prior_sample[:, at], [0.05, 0.95])
        at_bounds = [-30.0 if axis.low > -math.inf else winner[at], 30.0 if axis.high < math.inf else winner[at]]
        places[at, :, at] = [*ends_of_prior, *at_bounds]
    heights = yield from climber.measure(places.reshape(-1, size), headway)
    is_level = heights.reshape(size, 4) > log_likelihood - _LEVEL_WITHIN

    warnings = []
    for at, (name, axis) in enumerate(zip(setting.names, setting.space.axes, strict=True)):
        below = setting.share_of_prior_below(at, winner[at])
        if is_level[at, :2].all():
            warnings.append(
                f"the data say next to nothing about {name}: the likelihood is as high at both ends of its prior. So "
                'its estimate is arbitrary. Fix it under [parameters], or use method = "posterior".'
            )
        elif is_level[at, 2] and below < _NEAR_BOUND and axis.low > -math.inf:
            warnings.append(warn_of_bound(f"the estimate of {name} sits on", axis.low))
        elif is_level[at, 3] and 1 - below < _NEAR_BOUND and axis.high < math.inf:
            warnings.append(warn_of_bound(f"the estimate of {name} sits on", axis.high))
    return warnings


def doubt_modes(
    setting: Setting, climber: Climber, winner: np.ndarray, ends: Ends, widths: np.ndarray, span: Span
) -> Plan[list[str]]:
    """Look for a valley on the way to the farthest start that is about as good. On a ridge a search finds none."""
    top = ends.log_likelihoods.max()
    rivals = ends.places[ends.log_likelihoods >= top - _AGREEING_WITHIN]
    distances = np.abs(rivals - winner) / widths
    farthest, at = np.unravel_index(distances.argmax(), distances.shape)
    if distances[farthest, at] < _WIDTHS_APART:
        return []
    rival = rivals[farthest]
    strides = np.maximum(widths, np.minimum(np.abs(rival - winner) / 4, 0.5))
    strides[at] = 0.0
    between = yield from climber.refine(0.5 * (winner + rival)[None], strides[None], span)
    if between.log_likelihoods[0] > top - _DEPTH_OF_A_VALLEY:
        return []
    here, there = setting.space.to_values(np.array([winner, rival]))[:, at].tolist()
    return [
        f"there seem to be separate maxima that are about as good, with {setting.names[at]} near {here:.3g} and near "
        f"{there:.3g}. The table has the first. If you know which is right, say so with the bounds of its prior. Or "
        'use method = "posterior", which weighs both.'
    ]
