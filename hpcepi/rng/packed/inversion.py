"""Binomial and Poisson counts with small means, by inversion with a sequential search.

The count is the least k with P(0) + … + P(k) ≥ u, for a uniform draw u.
"""

import numpy as np

from hpcepi.jit import rare_routine
from hpcepi.jit.pack_functions import any_of, filled, only_where
from hpcepi.jit.pack_queue import close_queue, gather, pass_on, queued_lanes, scatter
from hpcepi.jit.width import WIDTH
from hpcepi.rng.binomial import INVERTED_COUNTS, RECIPROCALS
from hpcepi.rng.packed.elementary import exp
from hpcepi.rng.packed.work_space import DRAWN, EXPONENT, FIRST_UNIFORM, ODDS, SCALE, SINGLY, SMALL_MEANS, TRIALS

_COUNTS_BETWEEN_TESTS = 8


@rare_routine
def invert(values: np.ndarray, queues: np.ndarray, length: int, singles: int) -> int:
    """Draw for the queue of small means. Return the new length of the queue SINGLY, which had `singles` lanes."""
    close_queue(queues, SMALL_MEANS, length)
    for position in range(0, length, WIDTH):  # a loop of its own lets the CPU work on several packs at once
        lanes = queued_lanes(queues, SMALL_MEANS, position)
        scatter(values, DRAWN, lanes, exp(-gather(values, EXPONENT, lanes)))

    for position in range(0, length, WIDTH):
        lanes = queued_lanes(queues, SMALL_MEANS, position)
        scale = gather(values, SCALE, lanes)
        odds = gather(values, ODDS, lanes)
        left = gather(values, FIRST_UNIFORM, lanes)
        mass = gather(values, DRAWN, lanes)
        count = filled(0.0)
        for first in range(0, INVERTED_COUNTS, _COUNTS_BETWEEN_TESTS):
            is_open = left > 0.0
            for further in range(_COUNTS_BETWEEN_TESTS):
                left -= mass
                is_open &= left > 0.0
                count += only_where(is_open, 1.0)
                mass *= scale * RECIPROCALS[first + further] - odds
            left = only_where(is_open, left)
            if not any_of(is_open):
                break
        scatter(values, DRAWN, lanes, count)
        is_left_over = (left > 0.0) | (count > gather(values, TRIALS, lanes))  # by rounding
        if any_of(is_left_over):
            singles = pass_on(queues, SINGLY, singles, lanes, is_left_over, length - position)
    return singles
