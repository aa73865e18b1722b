"""Binomial counts: inversion for small means, and Hörmann's transformed rejection (1993) for the rest."""

import math

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.rng.elementary import exp, expm1, log, log1p, stirling_error
from hpcepi.rng.generator import Stream, uniform

INVERSION_BELOW = 16.0
RECIPROCALS = 1.0 / np.arange(1, 129)  # with such a mean, counts past 128 have a chance below 1e-60


@routine
def binomial(stream: Stream, n: int, p: float) -> int:
    """Successes in `n` trials of probability `p`."""
    if n == 0 or p == 0.0:
        return 0
    if not (n > 0 and 0.0 < p <= 1.0):
        raise ValueError("a binomial draw needs n >= 0 and a probability from 0 to 1")
    rarer = 1.0 - p if p > 0.5 else float(p)
    if n * rarer < INVERSION_BELOW:
        count = _invert(stream, float(n), -log1p(-rarer), rarer / (1.0 - rarer))
    else:
        count = _reject(stream, float(n), rarer)
    return int(n) - count if p > 0.5 else count


@inline
def binomial_hazard(stream: Stream, n: int, hazard: float) -> int:
    """How many of `n` people meet an event of this cumulative hazard, that is with probability 1 - exp(-hazard)."""
    if n == 0 or hazard == 0.0:
        return 0
    if n * hazard < INVERSION_BELOW and hazard < 0.5:
        return _invert(stream, float(n), hazard, expm1(hazard))
    return binomial(stream, n, -expm1(-hazard))


@inline
def chance(p: float) -> tuple[float, float, float]:
    """A probability with its hazard and odds, worked out once for many calls of `binomial_chance`."""
    return (p, -log1p(-p), p / (1.0 - p)) if p < 1.0 else (1.0, math.inf, math.inf)


@inline
def binomial_chance(stream: Stream, n: int, given: tuple[float, float, float]) -> int:
    p, hazard, odds = given
    if n == 0 or p == 0.0:
        return 0
    if p > 0.5:
        return binomial(stream, n, p)
    return _invert(stream, float(n), hazard, odds) if n * p < INVERSION_BELOW else _reject(stream, float(n), p)


@routine
def _invert(stream: Stream, n: float, hazard: float, odds: float) -> int:
    while True:
        u = uniform(stream)
        if u <= 1.0 - n * hazard:  # a lower bound on the chance of 0, which saves the exponential
            return 0
        mass = exp(-n * hazard)
        scale = (n + 1.0) * odds
        for count in range(min(int(n) + 1, 128)):
            u -= mass
            if u <= 0.0:
                return count
            mass *= scale * RECIPROCALS[count] - odds


@routine
def _reject(stream: Stream, n: float, p: float) -> int:
    variance = n * p * (1.0 - p)
    spread = math.sqrt(variance)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    centre = n * p + 0.5
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        edge = 0.5 - abs(u)
        place = (2.0 * a / edge + b) * u + centre
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return int(place)
        if not 0.0 <= place < n + 1.0:
            continue
        k = float(int(place))
        mode = float(int((n + 1.0) * p))
        # Accept if above / below is at most P(k) / P(mode).
        above = v * (2.83 * b + 5.1) * spread * edge * edge
        below = b * (a + b * edge * edge)
        distance = abs(k - mode)
        if distance <= 15.0:
            rising = falling = 1.0
            step = min(k, mode)
            for _ in range(int(distance)):
                rising *= (n - step) * p
                step += 1.0
                falling *= step * (1.0 - p)
            if above * (falling if k > mode else rising) <= below * (rising if k > mode else falling):
                return int(k)
            continue
        height = log(above / below)
        if distance < 0.5 * variance - 1.0:  # Kachitvichyanukul and Schmeiser's squeeze
            share = distance / variance
            slack = share * ((distance * (distance * (1 / 3) + 0.625) + 1 / 6) / variance + 0.5)
            gap = height + 0.5 * distance * share
            if gap < -slack:
                return int(k)
            if gap > slack:
                continue
        if height <= _log_mass_ratio(n, p, k, mode):
            return int(k)


@routine
def _log_mass_ratio(n: float, p: float, k: float, mode: float) -> float:
    """log(P(k) / P(mode)), arranged so that no large terms cancel."""
    return (
        (mode + 0.5) * log1p((mode - k) / (k + 1.0))
        + (n - mode + 0.5) * log1p((k - mode) / (n - k + 1.0))
        + (k - mode) * log((n - k + 1.0) * p / ((k + 1.0) * (1.0 - p)))
        + (stirling_error(mode) + stirling_error(n - mode) - stirling_error(k) - stirling_error(n - k))
    )
