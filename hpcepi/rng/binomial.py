"""Binomial counts: inversion for small means, and Hörmann's transformed rejection (1993) for the rest.

    P(k) = C(n, k) pᵏ (1 − p)ⁿ⁻ᵏ

Throughout, `n` is the number of trials, `p` the probability of a success, and P(k) the chance of k successes.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.jit import inline, rare_routine, routine
from hpcepi.rng.elementary import exp, expm1, log, log1p, stirling_error
from hpcepi.rng.generator import Stream, uniform

INVERSION_BELOW = 16.0  # the mean from which rejection is used
INVERTED_COUNTS = 128  # with a mean below that, larger counts have a chance below 1e-60
RECIPROCALS = 1.0 / np.arange(1, INVERTED_COUNTS + 1)

_NEAR_THE_MODE = 15.0  # up to this distance, P(k) / P(mode) is multiplied out


class Chance(NamedTuple):
    """A probability in the three forms that a binomial draw needs."""

    p: float
    hazard: float  # -log(1 - p)
    odds: float  # p / (1 - p)


@routine
def binomial(stream: Stream, n: int, p: float) -> int:
    """Draw the number of successes in `n` trials of probability `p`.

    It raises ValueError unless `n` is 0 or more and `p` lies from 0 to 1. If either is 0, the result is always 0.
    """
    if n == 0 or p == 0.0:
        return 0
    if not (n > 0 and 0.0 < p <= 1.0):
        raise ValueError("a binomial draw needs n >= 0 and a probability from 0 to 1")
    counts_failures = p > 0.5  # both methods count the rarer of the two results
    rarer = 1.0 - p if counts_failures else float(p)
    if n * rarer < INVERSION_BELOW:
        hazard = -log1p(-rarer)
        odds = rarer / (1.0 - rarer)
        count = _by_inversion(stream, float(n), hazard, odds)
    else:
        count = _by_rejection(stream, float(n), rarer)
    return int(n) - count if counts_failures else count


@inline
def binomial_hazard(stream: Stream, n: int, hazard: float) -> int:
    """Draw how many of `n` people meet an event of this cumulative hazard, whose probability is 1 - exp(-hazard)."""
    if n == 0 or hazard == 0.0:
        return 0
    if n * hazard < INVERSION_BELOW and hazard < 0.5:
        odds = expm1(hazard)
        return _by_inversion(stream, float(n), hazard, odds)
    return binomial(stream, n, -expm1(-hazard))


@inline
def as_chance(p: float) -> Chance:
    """Work out the hazard and the odds of a probability once, for many calls of `binomial_chance`."""
    if p < 1.0:
        hazard = -log1p(-p)
        odds = p / (1.0 - p)
        return Chance(p, hazard, odds)
    return Chance(1.0, math.inf, math.inf)


@inline
def binomial_chance(stream: Stream, n: int, chance: Chance) -> int:
    """Draw what `binomial` would for `chance.p`, but faster. `n` must not be negative."""
    if n == 0 or chance.p == 0.0:
        return 0
    if chance.p > 0.5:
        return binomial(stream, n, chance.p)
    if n * chance.p < INVERSION_BELOW:
        return _by_inversion(stream, float(n), chance.hazard, chance.odds)
    return _by_rejection(stream, float(n), chance.p)


@routine
def _by_inversion(stream: Stream, n: float, hazard: float, odds: float) -> int:
    """Take P(0), P(1), … from a uniform draw until it is used up. If rounding leaves some over, draw again."""
    while True:
        u = uniform(stream)
        if u <= 1.0 - n * hazard:  # a lower bound on P(0), which saves the exponential
            return 0
        mass = exp(-n * hazard)
        scale = (n + 1.0) * odds
        possible_counts = min(int(n) + 1, INVERTED_COUNTS)
        for count in range(possible_counts):
            u -= mass
            if u <= 0.0:
                return count
            mass *= scale * RECIPROCALS[count] - odds


@routine
def _by_rejection(stream: Stream, n: float, p: float) -> int:
    """Draw points under a hat that covers the distribution, until one lies under the distribution too.

    The hat's shape `a` and `b`, the uniform draws `u` and `v`, and all the decimal numbers are the paper's. Its
    quotients are multiplied out, since division is slow. The tests stay in the loop: as a function of their own, even
    an inlined one, they make a draw about 3% slower.
    """
    variance = n * p * (1.0 - p)
    spread = math.sqrt(variance)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    centre = n * p + 0.5
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        to_edge = 0.5 - abs(u)
        stretch = 2.0 * a / to_edge + b
        place = stretch * u + centre
        if to_edge >= 0.07 and v * b <= 0.92 * b - 4.2:  # this box lies wholly under the distribution
            return int(place)
        if not 0.0 <= place < n + 1.0:
            continue
        k = float(int(place))

        # Accept k if the point's height, numerator / denominator, is at most P(k) / P(mode).
        hat_scale = 2.83 * b + 5.1
        numerator = v * hat_scale * spread * to_edge * to_edge
        denominator = b * (a + b * to_edge * to_edge)
        mode = float(int((n + 1.0) * p))
        distance = abs(k - mode)
        if distance <= _NEAR_THE_MODE:
            # These two end in the same ratio as the chances of the larger and the smaller of k and the mode.
            of_larger = 1.0
            of_smaller = 1.0
            count = min(k, mode)
            for _ in range(int(distance)):
                of_larger *= (n - count) * p
                count += 1.0
                of_smaller *= count * (1.0 - p)
            of_k = of_larger if k > mode else of_smaller
            of_mode = of_smaller if k > mode else of_larger
            if numerator * of_mode <= denominator * of_k:
                return int(k)
            continue

        log_height = log(numerator / denominator)
        if distance < 0.5 * variance - 1.0:
            # Kachitvichyanukul and Schmeiser's squeeze: the log of the ratio lies within `slack` of a normal curve's.
            share = distance / variance
            polynomial = distance * (distance * (1 / 3) + 0.625) + 1 / 6
            slack = share * (polynomial / variance + 0.5)
            above_normal = log_height + 0.5 * distance * share
            if above_normal < -slack:
                return int(k)
            if above_normal > slack:
                continue
        if log_height <= _log_mass_ratio(n, p, k, mode):
            return int(k)


@rare_routine
def _log_mass_ratio(n: float, p: float, k: float, mode: float) -> float:
    """Return log(P(k) / P(mode)) by Stirling's formula, arranged so that no large terms cancel."""
    successes = k + 1.0  # the formula is taken around each count plus one
    failures = n - k + 1.0
    distance = k - mode
    of_successes = (mode + 0.5) * log1p((mode - k) / successes)
    of_failures = (n - mode + 0.5) * log1p(distance / failures)
    of_odds = distance * log(failures * p / (successes * (1.0 - p)))
    errors_at_mode = stirling_error(mode) + stirling_error(n - mode)
    errors = errors_at_mode - stirling_error(k) - stirling_error(n - k)
    return of_successes + of_failures + of_odds + errors
