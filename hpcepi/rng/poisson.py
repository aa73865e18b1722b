"""Poisson counts: inversion for small means, and Hörmann's transformed rejection (1993) for the rest."""

import math

from hpcepi.jit import inline, routine
from hpcepi.rng.binomial import INVERSION_BELOW, RECIPROCALS
from hpcepi.rng.elementary import exp, log, log1p, stirling_error
from hpcepi.rng.generator import Stream, uniform

LARGEST_MEAN = 4e15  # counts stay exact as floats
_ROOT_TWO_PI = math.sqrt(2.0 * math.pi)


@inline
def poisson(stream: Stream, mean: float) -> int:
    if mean == 0.0:
        return 0
    if not 0.0 < mean <= LARGEST_MEAN:
        raise ValueError("a Poisson draw needs a mean from 0 to 4e15")
    return _invert(stream, float(mean)) if mean < INVERSION_BELOW else _reject(stream, float(mean))


@routine
def _invert(stream: Stream, mean: float) -> int:
    while True:
        u = uniform(stream)
        if u <= 1.0 - mean:  # a lower bound on the chance of 0, which saves the exponential
            return 0
        mass = exp(-mean)
        for count in range(128):
            u -= mass
            if u <= 0.0:
                return count
            mass *= mean * RECIPROCALS[count]


@routine
def _reject(stream: Stream, mean: float) -> int:
    spread = math.sqrt(mean)
    b = 0.931 + 2.53 * spread
    a = -0.059 + 0.02483 * b
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        edge = 0.5 - abs(u)
        place = (2.0 * a / edge + b) * u + (mean + 0.43)
        if edge >= 0.07 and (0.9277 - v) * (b - 2.0) >= 3.6224:
            return int(place)
        if not 0.0 <= place < 2.0 * LARGEST_MEAN or (edge < 0.013 and v > edge):
            continue
        k = float(int(place))
        height = v * (1.1239 * (b - 3.4) + 1.1328) * edge * edge / ((b - 3.4) * (a + b * edge * edge))
        if mean > 400.0:
            # A squeeze: log P(k) lies within `slack` of the normal density's log, if k is within half of the mean.
            share = (k - mean) / mean
            slack = abs(share) * ((k - mean) * share * (1 / 3) + 1.0) + 0.2 / mean
            density, scaled = exp(-0.5 * (k - mean) * share), height * spread * _ROOT_TWO_PI
            if slack < 0.5 and scaled <= density * (1.0 - slack):
                return int(k)
            if slack < 0.5 and scaled * (1.0 - slack) > density:
                continue
        # log P(k) by Stirling's formula around k + 1, arranged so that no large terms cancel.
        excess = k + 1.0 - mean
        bound = excess - k * log1p(excess / mean) - stirling_error(k)
        if log(height * _ROOT_TWO_PI * math.sqrt(k + 1.0)) <= bound:
            return int(k)
