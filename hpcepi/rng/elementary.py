"""exp and log from IEEE arithmetic alone, so that they give the same bits with every CPU and C library."""

import math
from decimal import Context

import numpy as np

from hpcepi.jit import inline, routine

_LN2_HIGH = 0.6931471803691238  # ends in enough zero bits for its multiples to be exact
_LN2_LOW = 1.9082149292705877e-10
_ROUND = 1.5 * 2**52  # adding and subtracting this rounds to a whole number
_EXACT = Context(prec=30)
_POWERS_OF_TWO = np.array([float(_EXACT.exp(_EXACT.multiply(_EXACT.ln(2), _EXACT.divide(j, 64)))) for j in range(64)])
_HALF_LOG_TWO_PI = 0.9189385332046728


@inline
def _from_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@routine
def exp(x: float) -> float:
    if not -746.0 < x < 710.0:
        return 0.0 if x < 0.0 else x * math.inf
    steps = (x * 92.33248261689366 + _ROUND) - _ROUND  # x in units of ln(2) / 64
    r = (x - steps * (_LN2_HIGH / 64)) - steps * (_LN2_LOW / 64)
    square = r * r
    rest = r + square * ((1 / 2 + r * (1 / 6)) + square * (1 / 24 + r * (1 / 120) + square * (1 / 720)))
    whole = int(steps)
    fraction = float(_POWERS_OF_TWO[whole & 63])
    half = whole >> 7  # two factors, since one could overflow
    return (
        (fraction + fraction * rest) * _from_bits((half + 1023) << 52) * _from_bits(((whole >> 6) - half + 1023) << 52)
    )


@routine
def expm1(x: float) -> float:
    """exp(x) - 1, accurate near 0."""
    if not -0.35 < x < 0.35:
        return exp(x) - 1.0
    x2 = x * x
    x4 = x2 * x2
    low = (1 / 2 + x * (1 / 6)) + x2 * (1 / 24 + x * (1 / 120))
    middle = (1 / 720 + x * (1 / 5040)) + x2 * (1 / 40320 + x * (1 / 362880))
    high = (1 / 3628800 + x * (1 / 39916800)) + x2 * (1 / 479001600 + x * (1 / 6227020800))
    return x + x2 * (low + x4 * (middle + x4 * high))


@inline
def _log_near_one(f: float) -> float:
    """log(1 + f) for 1 + f between √½ and √2, from the series of 2 atanh(s)."""
    s = f / (2.0 + f)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    high = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19 + z * (2 / 21))
    return f - s * (f - z * (low + z4 * high))


@routine
def log(x: float) -> float:
    exponent = 0
    if not 2.2250738585072014e-308 <= x < math.inf:
        if not 0.0 < x < 1.0:
            return -math.inf if x == 0.0 else (math.inf if x > 0.0 else math.nan)
        x *= 18014398509481984.0  # a subnormal number, times 2**54
        exponent = -54
    bits = int(np.float64(x).view(np.int64))
    shift = (bits - 0x3FE6A09E667F3BCD) >> 52  # that constant is √½
    twos = float(exponent + shift)
    return twos * _LN2_HIGH + (_log_near_one(_from_bits(bits - (shift << 52)) - 1.0) + twos * _LN2_LOW)


@routine
def log1p(x: float) -> float:
    """log(1 + x), accurate near 0."""
    return _log_near_one(x) if -0.29 < x < 0.41 else log(1.0 + x)


def _exact_stirling_error(k: int) -> float:
    return log(float(math.factorial(k))) - ((k + 0.5) * log(k + 1.0) - (k + 1.0) + _HALF_LOG_TWO_PI)


_STIRLING_ERRORS = np.array([_exact_stirling_error(k) for k in range(20)])


@routine
def stirling_error(k: float) -> float:
    """log(k!) less (k + ½) log(k + 1) - (k + 1) + ½ log(2π)."""
    if k < 20.0:
        return _STIRLING_ERRORS[int(k)]
    inverse = 1.0 / (k + 1.0)
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
