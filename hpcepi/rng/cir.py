"""The exact transition of the Cox–Ingersoll–Ross process (1985), dx = ν (μ − x) dt + σ √x dW.

The value after a step is a scaled non-central χ². With more than one degree of freedom, that is the square of a shifted
normal draw plus an ordinary χ², which is twice a gamma draw.

`cir` steps one path. `cir_in_lanes` steps up to LANES paths side by side, and keeps their streams in a block: one flat
array of STREAM_ROWS rows, each with a word for every lane. Constant offsets let the compiler see that rows never
overlap, and so vectorise the loop over lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.jit import inline, routine
from hpcepi.rng.elementary import exp, expm1
from hpcepi.rng.gamma import gamma, gamma_constants, gamma_from, propose_gamma
from hpcepi.rng.generator import STATE_WORDS, State, Stream, advance, next_word, to_uniform
from hpcepi.rng.poisson import poisson
from hpcepi.rng.ziggurat import normal_from, propose_normal

LANES = 128
STREAM_ROWS = 8

# Where each row of a block of streams starts.
_STATE_0 = 0 * LANES
_STATE_1 = 1 * LANES
_STATE_2 = 2 * LANES
_STATE_3 = 3 * LANES
_FIRST_WORD = 4 * LANES  # the three words that begin the step under way
_SECOND_WORD = 5 * LANES
_THIRD_WORD = 6 * LANES
_UNFINISHED = 7 * LANES  # whether that step needs more than these

LEAST_VARIANCE = 1e-100  # below this, the process has no noise
LEAST_DEGREES_IN_LANES = 3.0  # from here on the gamma draw has a shape of 1 or more, as `propose_gamma` needs


class Transition(NamedTuple):
    """The law of one step of length Δ."""

    mean: float  # μ
    decay: float  # exp(-ν Δ)
    scale: float  # the χ² is multiplied by this; 0 without noise
    degrees: float  # the χ²'s degrees of freedom


@inline
def transition(mu: float, nu: float, sigma: float, step: float) -> Transition:
    """Return the law of a step of this length, for the long-run mean μ, the speed of return ν and the volatility σ."""
    decay = exp(-nu * step)
    variance = sigma * sigma
    if variance < LEAST_VARIANCE:
        return Transition(mean=mu, decay=decay, scale=0.0, degrees=0.0)
    span = step
    if nu * step > 0.0:  # the return to the mean damps the early part of the step's noise
        span = -expm1(-nu * step) / nu
    scale = 0.25 * variance * span
    degrees = 4.0 * nu * mu / variance
    return Transition(mean=mu, decay=decay, scale=scale, degrees=degrees)


@routine
def cir(stream: Stream, x: float, law: Transition) -> float:
    """Draw the value one step after `x`."""
    if law.scale == 0.0:
        return law.mean + (x - law.mean) * law.decay
    if law.degrees <= 1.0:
        # No degree is left for the normal draw, so mix ordinary χ² draws with Poisson weights instead.
        half_non_centrality = 0.5 * x * law.decay / law.scale
        shape = 0.5 * law.degrees + poisson(stream, half_non_centrality)
        return 2.0 * law.scale * gamma(stream, shape)
    first_word = next_word(stream)
    second_word = next_word(stream)
    third_word = next_word(stream)
    return _cir_from(first_word, second_word, third_word, stream, x, law)


@routine
def _cir_from(first_word: int, second_word: int, third_word: int, stream: Stream, x: float, law: Transition) -> float:
    """Finish the step that begins with these three words. Any further words come from the stream."""
    normal_draw = normal_from(first_word, stream)
    shape = 0.5 * (law.degrees - 1.0)
    gamma_draw = gamma_from(second_word, third_word, stream, shape)
    return value_after(x, law, normal_draw, gamma_draw)


@inline
def value_after(x: float, law: Transition, normal_draw: float, gamma_draw: float) -> float:
    non_centrality = x * (law.decay / law.scale)
    shifted = normal_draw + math.sqrt(non_centrality)
    return law.scale * (shifted * shifted + 2.0 * gamma_draw)


@inline
def put_in_lane(streams: np.ndarray, lane: int, stream: Stream) -> None:
    """Copy a stream into one lane of a block of streams."""
    for row in range(STATE_WORDS):
        streams[row * LANES + lane] = stream[row]


@routine
def cir_in_lanes(streams: np.ndarray, x: np.ndarray, count: int, law: Transition, spare: Stream) -> None:
    """Step the first `count` values of `x` in place, giving each the very bits that `cir` would on its lane's stream.

    Most draws need no rejection step, and run as vectors. The rest are finished one by one, which overwrites `spare`.
    """
    has_proposals = law.degrees >= LEAST_DEGREES_IN_LANES
    if has_proposals:
        _propose_in_lanes(streams, x, count, law)
    for lane in range(count):
        if has_proposals and not streams[_UNFINISHED + lane]:
            continue
        for row in range(STATE_WORDS):
            spare[row] = streams[row * LANES + lane]
        if has_proposals:
            first_word = streams[_FIRST_WORD + lane]
            second_word = streams[_SECOND_WORD + lane]
            third_word = streams[_THIRD_WORD + lane]
            x[lane] = _cir_from(first_word, second_word, third_word, spare, x[lane], law)
        else:
            x[lane] = cir(spare, x[lane], law)
        put_in_lane(streams, lane, spare)


@routine
def _propose_in_lanes(streams: np.ndarray, x: np.ndarray, count: int, law: Transition) -> None:
    """Step the lanes whose three draws are all accepted outright, and mark the others as unfinished.

    The loop must stay free of branches, or it is not vectorised.
    """
    shape = 0.5 * (law.degrees - 1.0)
    d, c = gamma_constants(shape)
    for lane in range(count):
        state: State = (
            streams[_STATE_0 + lane],
            streams[_STATE_1 + lane],
            streams[_STATE_2 + lane],
            streams[_STATE_3 + lane],
        )
        first_word, state = advance(state)
        second_word, state = advance(state)
        third_word, state = advance(state)
        streams[_STATE_0 + lane] = state[0]
        streams[_STATE_1 + lane] = state[1]
        streams[_STATE_2 + lane] = state[2]
        streams[_STATE_3 + lane] = state[3]
        streams[_FIRST_WORD + lane] = first_word
        streams[_SECOND_WORD + lane] = second_word
        streams[_THIRD_WORD + lane] = third_word

        normal_draw, first_accepted = propose_normal(first_word)
        normal_for_gamma, second_accepted = propose_normal(second_word)
        gamma_draw, third_accepted = propose_gamma(c * normal_for_gamma, to_uniform(third_word), d)
        accepted = third_accepted & first_accepted & second_accepted
        before = x[lane]
        after = value_after(before, law, normal_draw, gamma_draw)
        x[lane] = after if accepted else before
        streams[_UNFINISHED + lane] = not accepted
