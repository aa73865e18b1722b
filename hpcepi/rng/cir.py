"""The exact transition of the Cox–Ingersoll–Ross process, dx = ν (μ − x) dt + σ √x dW: a scaled non-central χ²."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.rng.elementary import exp, expm1
from hpcepi.rng.gamma import gamma, gamma_constants, gamma_from, propose_gamma
from hpcepi.rng.generator import Stream, advance, next_word, to_uniform
from hpcepi.rng.poisson import poisson
from hpcepi.rng.ziggurat import normal_from, propose_normal

LANES = 128
# Rows of a block of streams: four of state, then the words of the step under way, then whether that is unfinished.
_WORDS, _UNFINISHED, STREAM_ROWS = 4 * LANES, 7 * LANES, 8


class Transition(NamedTuple):
    mean: float
    decay: float  # exp(-ν Δ)
    scale: float  # the χ² is multiplied by this; 0 without noise
    degrees: float


@inline
def transition(mu: float, nu: float, sigma: float, step: float) -> Transition:
    variance = sigma * sigma
    if variance < 1e-100:
        return Transition(mu, exp(-nu * step), 0.0, 0.0)
    span = -expm1(-nu * step) / nu if nu * step > 0.0 else step
    return Transition(mu, exp(-nu * step), 0.25 * variance * span, 4.0 * nu * mu / variance)


@inline
def _combine(x: float, law: Transition, z: float, half_chi_squared: float) -> float:
    shifted = z + math.sqrt(x * (law.decay / law.scale))
    return law.scale * (shifted * shifted + 2.0 * half_chi_squared)


@routine
def _finish(stream: Stream, x: float, law: Transition, first: int, second: int, third: int) -> float:
    z = normal_from(first, stream)
    return _combine(x, law, z, gamma_from(second, third, stream, 0.5 * (law.degrees - 1.0)))


@routine
def cir(stream: Stream, x: float, law: Transition) -> float:
    """The value one step after `x`."""
    if law.scale == 0.0:
        return law.mean + (x - law.mean) * law.decay
    if law.degrees <= 1.0:
        return 2.0 * law.scale * gamma(stream, 0.5 * law.degrees + poisson(stream, 0.5 * x * law.decay / law.scale))
    first = next_word(stream)
    second = next_word(stream)
    return _finish(stream, x, law, first, second, next_word(stream))


@routine
def _propose_in_lanes(streams: np.ndarray, x: np.ndarray, count: int, law: Transition) -> None:
    d, c = gamma_constants(0.5 * (law.degrees - 1.0))
    for j in range(count):
        first, s0, s1, s2, s3 = advance(streams[j], streams[LANES + j], streams[2 * LANES + j], streams[3 * LANES + j])
        second, s0, s1, s2, s3 = advance(s0, s1, s2, s3)
        third, s0, s1, s2, s3 = advance(s0, s1, s2, s3)
        streams[j], streams[LANES + j], streams[2 * LANES + j], streams[3 * LANES + j] = s0, s1, s2, s3
        streams[_WORDS + j], streams[_WORDS + LANES + j], streams[_WORDS + 2 * LANES + j] = first, second, third
        z, z_stands = propose_normal(first)
        y, y_stands = propose_normal(second)
        half_chi_squared, stands = propose_gamma(c * y, to_uniform(third), d)
        stands = stands & z_stands & y_stands
        before = x[j]
        after = _combine(before, law, z, half_chi_squared)
        x[j] = after if stands else before
        streams[_UNFINISHED + j] = not stands


@routine
def cir_in_lanes(streams: np.ndarray, x: np.ndarray, count: int, law: Transition, spare: Stream) -> None:
    """Step `x[:count]`, giving each lane the very bits that `cir` would.

    Most draws need no rejection step, and run as vectors. The rest are finished one by one, on the `spare` stream.
    """
    in_lanes = law.degrees >= 3.0
    if in_lanes:
        _propose_in_lanes(streams, x, count, law)
    for j in range(count):
        if in_lanes and not streams[_UNFINISHED + j]:
            continue
        for row in range(4):
            spare[row] = streams[row * LANES + j]
        if in_lanes:
            first, second, third = streams[_WORDS + j], streams[_WORDS + LANES + j], streams[_WORDS + 2 * LANES + j]
            x[j] = _finish(spare, x[j], law, first, second, third)
        else:
            x[j] = cir(spare, x[j], law)
        for row in range(4):
            streams[row * LANES + j] = spare[row]
