"""Binomial counts with large means, by rejection. `binomial._by_rejection` explains the method and its symbols.

Each test goes through a queue of its own. It passes on the lanes that it cannot decide, and puts those that it rejects
back into the queue of large means.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import count_of, filled, member, rounded_down, where, with_member
from hpcepi.jit.pack_queue import close_queue, gather, pass_on, queued_lanes, scatter, true_place
from hpcepi.jit.packs import Floats
from hpcepi.jit.width import WIDTH
from hpcepi.rng.binomial import NEAR_THE_MODE, log_mass_ratio
from hpcepi.rng.packed.elementary import log
from hpcepi.rng.packed.work_space import (
    CHANCE,
    DIVISOR,
    DRAWN,
    FAR_FROM_MODE,
    FIRST_UNIFORM,
    HEIGHT,
    LARGE_MEANS,
    NEAR_MODE,
    OUTSIDE_BOX,
    SECOND_UNIFORM,
    TRIALS,
)


class _Hat(NamedTuple):
    spread: Floats
    a: Floats
    b: Floats


@inline
def _hat_over(n: Floats, p: Floats) -> _Hat:
    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    return _Hat(spread, a, b)


@rare_routine
def try_once(values: np.ndarray, queues: np.ndarray, length: int) -> int:
    """Try each lane's two uniform draws. Return the new length of the queue of large means."""
    outside_box = _place_points(values, queues, length)
    rejected, near, far = _measure_heights(values, queues, outside_box)
    rejected = _test_near_mode(values, queues, near, rejected)
    return _test_far_from_mode(values, queues, far, rejected)


@inline
def _place_points(values: np.ndarray, queues: np.ndarray, length: int) -> int:
    """Give every lane its candidate count. Return how many lie outside the box, and so need a test."""
    close_queue(queues, LARGE_MEANS, length)
    outside_box = 0
    for position in range(0, length, WIDTH):
        lanes = queued_lanes(queues, LARGE_MEANS, position)
        n = gather(values, TRIALS, lanes)
        p = gather(values, CHANCE, lanes)
        u = gather(values, FIRST_UNIFORM, lanes) - 0.5
        v = gather(values, SECOND_UNIFORM, lanes)
        hat = _hat_over(n, p)
        to_edge = 0.5 - abs(u)
        stretch = 2.0 * hat.a / to_edge + hat.b
        place = stretch * u + (n * p + 0.5)
        scatter(values, DRAWN, lanes, rounded_down(place))
        is_in_box = (to_edge >= 0.07) & (v * hat.b <= 0.92 * hat.b - 4.2)
        outside_box = pass_on(queues, OUTSIDE_BOX, outside_box, lanes, ~is_in_box, length - position)
    return outside_box


@inline
def _measure_heights(values: np.ndarray, queues: np.ndarray, length: int) -> tuple[int, int, int]:
    """Return how many candidates are impossible, near the mode, and far from it."""
    close_queue(queues, OUTSIDE_BOX, length)
    rejected = 0
    near = 0
    far = 0
    for position in range(0, length, WIDTH):
        lanes = queued_lanes(queues, OUTSIDE_BOX, position)
        n = gather(values, TRIALS, lanes)
        p = gather(values, CHANCE, lanes)
        k = gather(values, DRAWN, lanes)
        v = gather(values, SECOND_UNIFORM, lanes)
        to_edge = 0.5 - abs(gather(values, FIRST_UNIFORM, lanes) - 0.5)
        hat = _hat_over(n, p)
        hat_scale = 2.83 * hat.b + 5.1
        scatter(values, HEIGHT, lanes, v * hat_scale * hat.spread * to_edge * to_edge)
        scatter(values, DIVISOR, lanes, hat.b * (hat.a + hat.b * to_edge * to_edge))

        is_possible = (k >= 0.0) & (k < n + 1.0)
        is_near = abs(k - _mode(n, p)) <= NEAR_THE_MODE
        waiting = length - position
        rejected = pass_on(queues, LARGE_MEANS, rejected, lanes, ~is_possible, waiting)
        near = pass_on(queues, NEAR_MODE, near, lanes, is_possible & is_near, waiting)
        far = pass_on(queues, FAR_FROM_MODE, far, lanes, is_possible & ~is_near, waiting)
    return rejected, near, far


@inline
def _mode(n: Floats, p: Floats) -> Floats:
    return rounded_down((n + 1.0) * p)


@inline
def _test_near_mode(values: np.ndarray, queues: np.ndarray, length: int, rejected: int) -> int:
    close_queue(queues, NEAR_MODE, length)
    for position in range(0, length, WIDTH):
        lanes = queued_lanes(queues, NEAR_MODE, position)
        n = gather(values, TRIALS, lanes)
        p = gather(values, CHANCE, lanes)
        k = gather(values, DRAWN, lanes)
        mode = _mode(n, p)
        is_above = k > mode
        count = where(is_above, mode, k)
        larger = where(is_above, k, mode)
        of_larger = filled(1.0)
        of_smaller = filled(1.0)
        for _ in range(int(NEAR_THE_MODE)):
            goes_on = count < larger
            of_larger *= where(goes_on, (n - count) * p, 1.0)
            count += 1.0
            of_smaller *= where(goes_on, count * (1.0 - p), 1.0)
        of_k = where(is_above, of_larger, of_smaller)
        of_mode = where(is_above, of_smaller, of_larger)
        is_accepted = gather(values, HEIGHT, lanes) * of_mode <= gather(values, DIVISOR, lanes) * of_k
        rejected = pass_on(queues, LARGE_MEANS, rejected, lanes, ~is_accepted, length - position)
    return rejected


@inline
def _test_far_from_mode(values: np.ndarray, queues: np.ndarray, length: int, rejected: int) -> int:
    close_queue(queues, FAR_FROM_MODE, length)
    for position in range(0, length, WIDTH):
        lanes = queued_lanes(queues, FAR_FROM_MODE, position)
        n = gather(values, TRIALS, lanes)
        p = gather(values, CHANCE, lanes)
        k = gather(values, DRAWN, lanes)
        mode = _mode(n, p)
        variance = n * p * (1.0 - p)
        log_height = log(gather(values, HEIGHT, lanes) / gather(values, DIVISOR, lanes))
        distance = abs(k - mode)
        share = distance / variance
        polynomial = distance * (distance * (1 / 3) + 0.625) + 1 / 6
        slack = share * (polynomial / variance + 0.5)
        above_normal = log_height + 0.5 * distance * share
        has_squeeze = distance < 0.5 * variance - 1.0
        is_below_squeeze = has_squeeze & (above_normal < -slack)
        is_above_squeeze = has_squeeze & (above_normal > slack)

        is_open = ~is_below_squeeze & ~is_above_squeeze
        log_ratio = where(is_below_squeeze, math.inf, -math.inf)
        for nth in range(count_of(is_open)):
            place = true_place(is_open, nth)
            exact = log_mass_ratio(member(n, place), member(p, place), member(k, place), member(mode, place))
            log_ratio = with_member(log_ratio, place, exact)
        is_accepted = log_height <= log_ratio
        rejected = pass_on(queues, LARGE_MEANS, rejected, lanes, ~is_accepted, length - position)
    return rejected
