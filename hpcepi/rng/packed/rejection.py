"""Binomial counts with large means, by Hörmann's transformed rejection (1993).

`binomial._by_rejection` explains the method and its symbols.

Most candidates lie in a box under the distribution. The others are compared with a close estimate of the distribution,
whose error is bounded. The few that this leaves in doubt go to the single sampler, so every decision is the exact one.
"""

import math

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import any_of, only_where, rounded_down, where
from hpcepi.jit.pack_memory import packs_of
from hpcepi.jit.pack_queue import close_queue, enqueue, gather, packs_for, pass_on, queued_lanes, scatter
from hpcepi.jit.packs import Floats, Mask
from hpcepi.jit.width import WIDTH
from hpcepi.rng.generator import take_back, uniform
from hpcepi.rng.packed.elementary import log
from hpcepi.rng.packed.work_space import (
    CHANCE,
    DRAWN,
    EXPONENT,
    FIRST_UNIFORM,
    HEIGHT,
    LARGE,
    OUTSIDE_BOX,
    REJECTED,
    SECOND_UNIFORM,
    SINGLY,
    SPREAD,
    SURELY_OVER,
    SURELY_UNDER,
    TRIALS,
)

_ROUNDING = 1e-12  # for each factor; far more than this module and the single sampler can lose together


@inline
def _shape_of_hat(spread: Floats, p: Floats) -> tuple[Floats, Floats]:
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    return a, b


@inline
def _candidate(n: Floats, p: Floats, spread: Floats, first_uniform: Floats) -> Floats:
    a, b = _shape_of_hat(spread, p)
    u = first_uniform - 0.5
    to_edge = 0.5 - abs(u)
    stretch = 2.0 * a / to_edge + b
    return rounded_down(stretch * u + (n * p + 0.5))


@inline
def _is_in_box(p: Floats, spread: Floats, first_uniform: Floats, v: Floats) -> Mask:
    _, b = _shape_of_hat(spread, p)
    to_edge = 0.5 - abs(first_uniform - 0.5)
    return (to_edge >= 0.07) & (v * b <= 0.92 * b - 4.2)


@rare_routine
def place_first_points(values: np.ndarray, queues: np.ndarray, packs: int) -> int:
    """Give each lane with a large mean its candidate. Returns how many lie outside the box, and so need a test.

    It goes through the whole row, which is cheaper than picking out those lanes unless they are few.
    """
    for pack in range(packs):
        n = packs_of(values, TRIALS)[pack]
        p = packs_of(values, CHANCE)[pack]
        packs_of(values, SPREAD)[pack] = math.sqrt(n * p * (1.0 - p))
    outside_box = 0
    for pack in range(packs):
        n = packs_of(values, TRIALS)[pack]
        p = packs_of(values, CHANCE)[pack]
        spread = packs_of(values, SPREAD)[pack]
        u = packs_of(values, FIRST_UNIFORM)[pack]
        v = packs_of(values, SECOND_UNIFORM)[pack]
        is_large = packs_of(values, EXPONENT)[pack] == LARGE
        packs_of(values, DRAWN)[pack] = only_where(is_large, _candidate(n, p, spread, u))
        outside_box = enqueue(queues, OUTSIDE_BOX, outside_box, pack, is_large & ~_is_in_box(p, spread, u, v))
    return outside_box


@rare_routine
def place_new_points(streams: np.ndarray, values: np.ndarray, queues: np.ndarray, length: int) -> int:
    """The same for the queue of rejected lanes, which first draw again."""
    for position in range(length):
        lane = np.uint64(queues[REJECTED, position])
        values[FIRST_UNIFORM, lane] = uniform(streams[:, lane])
        values[SECOND_UNIFORM, lane] = uniform(streams[:, lane])
    close_queue(queues, REJECTED, length)
    outside_box = 0
    for position in range(0, length, WIDTH):
        lanes = queued_lanes(queues, REJECTED, position)
        p = gather(values, CHANCE, lanes)
        spread = gather(values, SPREAD, lanes)
        u = gather(values, FIRST_UNIFORM, lanes)
        v = gather(values, SECOND_UNIFORM, lanes)
        scatter(values, DRAWN, lanes, _candidate(gather(values, TRIALS, lanes), p, spread, u))
        is_outside = ~_is_in_box(p, spread, u, v)
        outside_box = pass_on(queues, OUTSIDE_BOX, outside_box, lanes, is_outside, length - position)
    return outside_box


@rare_routine
def judge_points(
    streams: np.ndarray, values: np.ndarray, queues: np.ndarray, length: int, singles: int
) -> tuple[int, int]:
    """Test the candidates outside the box. Returns the new lengths of the queues REJECTED and SINGLY."""
    close_queue(queues, OUTSIDE_BOX, length)
    for pack in range(packs_for(length)):  # these rows follow the order of the queue
        lanes = queued_lanes(queues, OUTSIDE_BOX, pack * WIDTH)
        p = gather(values, CHANCE, lanes)
        spread = gather(values, SPREAD, lanes)
        u = gather(values, FIRST_UNIFORM, lanes)
        v = gather(values, SECOND_UNIFORM, lanes)
        packs_of(values, HEIGHT)[pack] = _height(p, spread, u, v)
        log_ratio, error = _estimate_log_ratio(gather(values, TRIALS, lanes), p, gather(values, DRAWN, lanes))
        packs_of(values, SURELY_UNDER)[pack] = log_ratio - error
        packs_of(values, SURELY_OVER)[pack] = log_ratio + error
    for pack in range(packs_for(length)):
        packs_of(values, HEIGHT)[pack] = log(packs_of(values, HEIGHT)[pack])

    rejected = 0
    first_single = singles
    for pack in range(packs_for(length)):
        lanes = queued_lanes(queues, OUTSIDE_BOX, pack * WIDTH)
        waiting = length - pack * WIDTH
        log_height = packs_of(values, HEIGHT)[pack]
        is_rejected = log_height > packs_of(values, SURELY_OVER)[pack]
        rejected = pass_on(queues, REJECTED, rejected, lanes, is_rejected, waiting)
        is_in_doubt = ~is_rejected & ~(log_height < packs_of(values, SURELY_UNDER)[pack])
        if any_of(is_in_doubt):
            singles = pass_on(queues, SINGLY, singles, lanes, is_in_doubt, waiting)
    for position in range(first_single, singles):  # the single sampler will repeat this try
        take_back(streams[:, queues[SINGLY, position]], 2)
    return rejected, singles


@inline
def _height(p: Floats, spread: Floats, first_uniform: Floats, v: Floats) -> Floats:
    """A candidate k is accepted if this is at most P(k) / P(mode)."""
    a, b = _shape_of_hat(spread, p)
    to_edge = 0.5 - abs(first_uniform - 0.5)
    hat_scale = 2.83 * b + 5.1
    return v * hat_scale * spread * to_edge * to_edge / (b * (a + b * to_edge * to_edge))


@inline
def _estimate_log_ratio(n: Floats, p: Floats, k: Floats) -> tuple[Floats, Floats]:
    """Return about log(P(k) / P(mode)), and a bound on the error, which may be infinite.

    That ratio is a product of factors (n + 1 - j) p / (j (1 - p)), one for each j between the mode and k. Their
    logarithms are expanded around the middle j, so that the odd powers cancel.
    """
    mode = rounded_down((n + 1.0) * p)
    steps = k - mode
    successes = 0.5 * (k + mode + 1.0)  # the middle j
    failures = n + 1.0 - successes

    # The logarithm of the middle factor is 2 atanh(z).
    above = failures * p
    below = successes * (1.0 - p)
    z = (above - below) / (above + below)
    z2 = z * z
    of_middle = z * (2.0 + z2 * (2 / 3))
    error_of_middle = 0.54 * abs(z) * z2 * z2  # for a z up to a half

    inverse = 1.0 / (successes * failures)
    by_successes = failures * inverse * failures * inverse  # one over the square of the successes
    by_failures = successes * inverse * successes * inverse
    curvature = (steps * steps - 1.0) * (1 / 24) * (by_successes - by_failures)
    reach = 0.25 * steps * steps * where(by_successes > by_failures, by_successes, by_failures)
    error_of_curvature = 0.1 * reach * reach  # for a reach up to a half

    error = (abs(steps) + 1.0) * (error_of_middle + error_of_curvature + _ROUNDING)
    is_bounded = (z2 <= 0.25) & (reach <= 0.5)
    is_possible = (k >= 0.0) & (k <= n)
    log_ratio = where(is_possible, steps * (of_middle + curvature), -math.inf)
    return log_ratio, only_where(is_possible, where(is_bounded, error, math.inf))
