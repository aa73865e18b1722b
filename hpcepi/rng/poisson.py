"""Poisson counts: inversion for small means, and Hörmann's transformed rejection (1993) for the rest.

Throughout, P(k) = exp(−λ) λᵏ / k! is the chance of the count k, where λ is the mean.
"""

import math

from hpcepi.jit import inline, routine
from hpcepi.rng.binomial import INVERSION_BELOW, INVERTED_COUNTS, RECIPROCALS
from hpcepi.rng.elementary import exp, log, log1p, stirling_error
from hpcepi.rng.generator import Stream, uniform

LARGEST_MEAN = 4e15  # counts stay exact as floats

_SQUEEZE_ABOVE = 400.0  # the mean from which the normal density is tried first
_ROOT_TWO_PI = math.sqrt(2.0 * math.pi)


@inline
def poisson(stream: Stream, mean: float) -> int:
    """Draw a Poisson count. It raises ValueError unless the mean lies from 0 to 4e15."""
    if mean == 0.0:
        return 0
    if not 0.0 < mean <= LARGEST_MEAN:
        raise ValueError("a Poisson draw needs a mean from 0 to 4e15")
    if mean < INVERSION_BELOW:
        return _by_inversion(stream, float(mean))
    return _by_rejection(stream, float(mean))


@routine
def _by_inversion(stream: Stream, mean: float) -> int:
    """Take P(0), P(1), … from a uniform draw until it is used up. If rounding leaves some over, draw again."""
    while True:
        u = uniform(stream)
        if u <= 1.0 - mean:  # a lower bound on P(0), which saves the exponential
            return 0
        mass = exp(-mean)
        for count in range(INVERTED_COUNTS):
            u -= mass
            if u <= 0.0:
                return count
            mass *= mean * RECIPROCALS[count]


@routine
def _by_rejection(stream: Stream, mean: float) -> int:
    """Draw points under a hat that covers the distribution, until one lies under the distribution too.

    The hat's shape `a` and `b`, the uniform draws `u` and `v`, and all the decimal numbers are the paper's. Its
    quotients are multiplied out, since division is slow.
    """
    spread = math.sqrt(mean)
    b = 0.931 + 2.53 * spread
    a = -0.059 + 0.02483 * b
    centre = mean + 0.43
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        to_edge = 0.5 - abs(u)
        stretch = 2.0 * a / to_edge + b
        place = stretch * u + centre
        if to_edge >= 0.07 and (0.9277 - v) * (b - 2.0) >= 3.6224:  # this box lies wholly under the distribution
            return int(place)
        if not 0.0 <= place < 2.0 * LARGEST_MEAN:
            continue
        if to_edge < 0.013 and v > to_edge:  # this corner lies wholly above it
            continue
        k = float(int(place))
        hat_scale = 1.1239 * (b - 3.4) + 1.1328
        numerator = v * hat_scale * to_edge * to_edge
        denominator = (b - 3.4) * (a + b * to_edge * to_edge)
        if _is_under_distribution(numerator / denominator, k, mean, spread):
            return int(k)


@inline
def _is_under_distribution(height: float, k: float, mean: float, spread: float) -> bool:
    """Tell whether `height` is at most P(k). `spread` is the square root of the mean."""
    if mean > _SQUEEZE_ABOVE:
        # A squeeze: log P(k) lies within `slack` of the normal density's log, if k is within half of the mean.
        distance = k - mean
        share = distance / mean
        growth = distance * share * (1 / 3) + 1.0
        slack = abs(share) * growth + 0.2 / mean
        normal_curve = exp(-0.5 * distance * share)
        scaled_height = height * spread * _ROOT_TWO_PI
        if slack < 0.5:
            if scaled_height <= normal_curve * (1.0 - slack):
                return True
            if scaled_height * (1.0 - slack) > normal_curve:
                return False

    # Compare with log P(k) by Stirling's formula around k + 1, arranged so that no large terms cancel.
    excess = k + 1.0 - mean
    bound = excess - k * log1p(excess / mean) - stirling_error(k)
    log_height = log(height * _ROOT_TWO_PI * math.sqrt(k + 1.0))
    return log_height <= bound
