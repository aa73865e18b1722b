"""exp and log from IEEE arithmetic alone, so that they give the same bits with every CPU and C library.

Their series are summed in pairs of terms (Estrin's scheme), which a CPU can work out side by side. A name such as
`terms_4_5` holds the terms of those two powers, divided by the lower power. Any other grouping would give other bits.
The series have no branches, so `packed.elementary` uses them on packs too.
"""

import math
import sys
from decimal import Context

import numpy as np

from hpcepi.jit import inline, routine

# The layout of a float.
FRACTION_BITS = 52
EXPONENT_BIAS = 1023
SMALLEST_NORMAL = sys.float_info.min
SUBNORMAL_SHIFT = 54  # times two to this power, every subnormal number is a normal one
SUBNORMAL_SCALE = float(2**SUBNORMAL_SHIFT)
BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
ROUNDER = 1.5 * 2**FRACTION_BITS  # adding and subtracting this rounds to a whole number

# ln 2 in two parts. The first ends in enough zero bits for its multiples to be exact.
LN2_HIGH = 0.6931471803691238
LN2_LOW = 1.9082149292705877e-10

# `exp` counts its argument in steps of ln(2) / 64.
STEP_BITS = 6
STEPS_A_DOUBLING = 2**STEP_BITS
STEPS_A_UNIT = 92.33248261689366
_STEP_HIGH = LN2_HIGH / STEPS_A_DOUBLING
_STEP_LOW = LN2_LOW / STEPS_A_DOUBLING
UNDERFLOW = -746.0
OVERFLOW = 710.0

# Where `expm1` and `log1p` use series of their own.
EXPM1_SERIES_REACH = 0.35
LOG1P_SERIES_FROM = -0.29
LOG1P_SERIES_TO = 0.41

_HALF_LOG_TWO_PI = 0.9189385332046728
_TABLED_FACTORIALS = 20


def _exp_of_steps(steps: int) -> float:
    """Work in decimal arithmetic, which owes nothing to the C library."""
    precise = Context(prec=30)
    doublings = precise.divide(steps, STEPS_A_DOUBLING)
    exponent = precise.multiply(precise.ln(2), doublings)
    return float(precise.exp(exponent))


EXP_OF_STEPS = np.array([_exp_of_steps(steps) for steps in range(STEPS_A_DOUBLING)])


@inline
def _from_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@inline
def expm1_beyond_steps(x: float, steps: float) -> float:
    """Return exp(r) - 1, where r is the small rest of x once these whole steps are taken from it."""
    r = (x - steps * _STEP_HIGH) - steps * _STEP_LOW
    r2 = r * r
    terms_2_3 = 1 / 2 + r * (1 / 6)
    terms_4_5 = 1 / 24 + r * (1 / 120)
    terms_4_to_6 = terms_4_5 + r2 * (1 / 720)
    return r + r2 * (terms_2_3 + r2 * terms_4_to_6)


@routine
def exp(x: float) -> float:
    """Return e to the power x. It never raises: it overflows to infinity, and NaN gives NaN."""
    if not UNDERFLOW < x < OVERFLOW:
        return 0.0 if x < 0.0 else x * math.inf

    # Split x into whole steps and a small rest.
    steps = (x * STEPS_A_UNIT + ROUNDER) - ROUNDER
    expm1_of_rest = expm1_beyond_steps(x, steps)

    # Split the steps into whole doublings and fewer than 64 more, which are looked up.
    whole_steps = int(steps)
    doublings = whole_steps >> STEP_BITS
    looked_up = float(EXP_OF_STEPS[whole_steps & (STEPS_A_DOUBLING - 1)])
    significand = looked_up + looked_up * expm1_of_rest

    # The doublings are applied as two powers of two, since a single one could overflow.
    first_half = doublings >> 1
    second_half = doublings - first_half
    first_power = _from_bits((first_half + EXPONENT_BIAS) << FRACTION_BITS)
    second_power = _from_bits((second_half + EXPONENT_BIAS) << FRACTION_BITS)
    return significand * first_power * second_power


@routine
def expm1(x: float) -> float:
    """Return exp(x) - 1, accurately even for an x near 0."""
    if not -EXPM1_SERIES_REACH < x < EXPM1_SERIES_REACH:
        return exp(x) - 1.0
    return expm1_by_series(x)


@inline
def expm1_by_series(x: float) -> float:
    x2 = x * x
    x4 = x2 * x2
    terms_2_3 = 1 / 2 + x * (1 / 6)
    terms_4_5 = 1 / 24 + x * (1 / 120)
    low = terms_2_3 + x2 * terms_4_5
    terms_6_7 = 1 / 720 + x * (1 / 5040)
    terms_8_9 = 1 / 40320 + x * (1 / 362880)
    middle = terms_6_7 + x2 * terms_8_9
    terms_10_11 = 1 / 3628800 + x * (1 / 39916800)
    terms_12_13 = 1 / 479001600 + x * (1 / 6227020800)
    high = terms_10_11 + x2 * terms_12_13
    series = low + x4 * (middle + x4 * high)
    return x + x2 * series


@inline
def log1p_by_series(x: float) -> float:
    """Return log(1 + x) for 1 + x between √½ and √2. It equals 2 atanh(s), which is a series in z = s²."""
    s = x / (2.0 + x)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    terms_1_2 = 2 / 3 + z * (2 / 5)
    terms_3_4 = 2 / 7 + z * (2 / 9)
    low = terms_1_2 + z2 * terms_3_4
    terms_5_6 = 2 / 11 + z * (2 / 13)
    terms_7_8 = 2 / 15 + z * (2 / 17)
    terms_9_10 = 2 / 19 + z * (2 / 21)
    high = terms_5_6 + z2 * terms_7_8 + z4 * terms_9_10
    series = z * (low + z4 * high)
    return x - s * (x - series)


@routine
def log(x: float) -> float:
    """Return the natural logarithm. It never raises: 0 gives minus infinity, and a negative number gives NaN."""
    earlier_doublings = 0
    if not SMALLEST_NORMAL <= x < math.inf:
        if x == 0.0:
            return -math.inf
        if x == math.inf:
            return math.inf
        if not x > 0.0:
            return math.nan
        x *= SUBNORMAL_SCALE
        earlier_doublings = SUBNORMAL_SHIFT

    # Split x into a power of two and a factor between √½ and √2.
    bits = int(np.float64(x).view(np.int64))
    power = (bits - BITS_OF_ROOT_HALF) >> FRACTION_BITS
    factor = _from_bits(bits - (power << FRACTION_BITS))
    doublings = float(power - earlier_doublings)
    small_part = log1p_by_series(factor - 1.0) + doublings * LN2_LOW
    return doublings * LN2_HIGH + small_part


@routine
def log1p(x: float) -> float:
    """Return log(1 + x), accurately even for an x near 0."""
    if LOG1P_SERIES_FROM < x < LOG1P_SERIES_TO:
        return log1p_by_series(x)
    return log(1.0 + x)


def _exact_stirling_error(k: int) -> float:
    log_factorial = log(float(math.factorial(k)))
    around = k + 1.0
    by_stirling = (k + 0.5) * log(around) - around + _HALF_LOG_TWO_PI
    return log_factorial - by_stirling


_STIRLING_ERRORS = np.array([_exact_stirling_error(k) for k in range(_TABLED_FACTORIALS)])


@routine
def stirling_error(k: float) -> float:
    """Return how far log(k!) lies above (k + ½) log(k + 1) - (k + 1) + ½ log(2π), for a whole k of 0 or more."""
    if k < _TABLED_FACTORIALS:
        return _STIRLING_ERRORS[int(k)]
    inverse = 1.0 / (k + 1.0)
    square = inverse * inverse
    series = 1 / 1260 - square * (1 / 1680)
    series = 1 / 360 - square * series
    series = 1 / 12 - square * series
    return inverse * series
