"""exp and log of a pack."""

import math

import numpy as np

from hpcepi.jit import inline
from hpcepi.jit.pack_functions import any_of, bits_of, from_bits, only_where, where
from hpcepi.jit.pack_memory import look_up
from hpcepi.jit.packs import Floats
from hpcepi.rng import elementary as single

_BITS_OF_ROUNDER = int(np.float64(single.ROUNDER).view(np.int64))  # a small whole number adds to its bits as it is


@inline
def exp(x: Floats) -> Floats:
    shifted = x * single.STEPS_A_UNIT + single.ROUNDER
    steps = shifted - single.ROUNDER
    expm1_of_rest = single.expm1_beyond_steps(x, steps)

    whole_steps = bits_of(shifted) - _BITS_OF_ROUNDER
    doublings = whole_steps >> single.STEP_BITS
    looked_up = look_up(single.EXP_OF_STEPS, whole_steps & (single.STEPS_A_DOUBLING - 1))
    significand = looked_up + looked_up * expm1_of_rest

    first_half = doublings >> 1
    second_half = doublings - first_half
    first_power = from_bits((first_half + single.EXPONENT_BIAS) << single.FRACTION_BITS)
    second_power = from_bits((second_half + single.EXPONENT_BIAS) << single.FRACTION_BITS)
    result = significand * first_power * second_power

    is_ordinary = (x > single.UNDERFLOW) & (x < single.OVERFLOW)
    extreme = where(x < 0.0, 0.0, x * math.inf)
    return where(is_ordinary, result, extreme)


@inline
def expm1(x: Floats) -> Floats:
    is_near_zero = abs(x) < single.EXPM1_SERIES_REACH
    result = single.expm1_by_series(x)
    if any_of(~is_near_zero):
        result = where(is_near_zero, result, exp(x) - 1.0)
    return result


@inline
def log(x: Floats) -> Floats:
    is_subnormal = x < single.SMALLEST_NORMAL
    bits = bits_of(where(is_subnormal, x * single.SUBNORMAL_SCALE, x))
    power = (bits - single.BITS_OF_ROOT_HALF) >> single.FRACTION_BITS
    factor = from_bits(bits - (power << single.FRACTION_BITS))
    doublings = from_bits(power + _BITS_OF_ROUNDER) - single.ROUNDER
    doublings -= only_where(is_subnormal, single.SUBNORMAL_SHIFT)
    small_part = single.log1p_by_series(factor - 1.0) + doublings * single.LN2_LOW
    result = doublings * single.LN2_HIGH + small_part

    result = where(x > 0.0, result, math.nan)
    result = where(x == 0.0, -math.inf, result)
    return where(x == math.inf, math.inf, result)


@inline
def log1p(x: Floats) -> Floats:
    is_near_zero = (x > single.LOG1P_SERIES_FROM) & (x < single.LOG1P_SERIES_TO)
    result = single.log1p_by_series(x)
    if any_of(~is_near_zero):
        result = where(is_near_zero, result, log(1.0 + x))
    return result
