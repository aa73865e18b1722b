"""Binomial and Poisson draws for a whole row of lanes.

Neighbouring lanes may need different methods, and very different amounts of work. So the lanes are sorted into queues by
what they need, and each queue is worked off in full packs. Both methods simply start again after a failed try, so the
last few lanes can be left to the sampler for a single stream.
"""

import math

import numpy as np

from hpcepi.jit import rare_routine
from hpcepi.jit.pack_functions import filled, packs_of, where
from hpcepi.jit.pack_queue import close_queue, enqueue, gather, packs_for, queued_lanes, scatter
from hpcepi.jit.width import WIDTH
from hpcepi.rng import generator
from hpcepi.rng.binomial import INVERSION_BELOW, INVERTED_COUNTS, binomial, binomial_hazard
from hpcepi.rng.packed.elementary import expm1, log1p
from hpcepi.rng.packed.inversion import invert
from hpcepi.rng.packed.rejection import try_once
from hpcepi.rng.packed.streams import read_state, uniform, write_state
from hpcepi.rng.packed.work_space import (
    CHANCE,
    COUNTS_FAILURES,
    DRAWN,
    EXPONENT,
    FIRST_UNIFORM,
    LACKING_ODDS,
    LARGE_MEANS,
    LEVEL,
    ODDS,
    SCALE,
    SECOND_UNIFORM,
    SINGLY,
    SMALL_MEANS,
    TRIALS,
    WorkSpace,
)
from hpcepi.rng.poisson import poisson

# The kinds of draw.
BY_CHANCE = 0  # as `binomial`
BY_HAZARD = 1  # as `binomial_hazard`
POISSON = 2

_FEW_LANES = 2  # up to so many are quicker one by one
_NO_DRAW = -1.0  # as an exponent, it gives a count of 0 at once
_LARGE = math.inf  # as an exponent, it marks a large mean


@rare_routine
def draw_counts(kind: int, streams: np.ndarray, work: WorkSpace, lanes: int) -> None:
    """Draw for the first so many lanes. The rest of their last pack must have 0 trials."""
    values = work.values
    queues = work.queues
    if lanes <= _FEW_LANES:
        for lane in range(lanes):
            _draw_singly(kind, streams, values, lane)
        return

    packs = packs_for(lanes)
    if kind == POISSON:
        small_means, singles = _begin_poisson(streams, values, queues, packs)
        large_means = 0
    else:
        _choose_methods(kind == BY_HAZARD, values, queues, packs)
        small_means, large_means = _draw_uniforms(streams, values, queues, packs)
        singles = 0
    singles = invert(values, queues, small_means, singles)
    while large_means:
        large_means = try_once(values, queues, large_means)
        if large_means <= _FEW_LANES:
            break
        for position in range(large_means):
            lane = queues[LARGE_MEANS, position]
            values[FIRST_UNIFORM, lane] = generator.uniform(streams[:, lane])
            values[SECOND_UNIFORM, lane] = generator.uniform(streams[:, lane])

    for pack in range(packs):
        count = packs_of(values, DRAWN)[pack]
        counts_failures = packs_of(values, COUNTS_FAILURES)[pack] != 0.0
        packs_of(values, DRAWN)[pack] = where(counts_failures, packs_of(values, TRIALS)[pack] - count, count)
    for position in range(large_means):
        _draw_singly(kind, streams, values, queues[LARGE_MEANS, position])
    for position in range(singles):
        _draw_singly(kind, streams, values, queues[SINGLY, position])


@rare_routine
def _choose_methods(is_by_hazard: bool, values: np.ndarray, queues: np.ndarray, packs: int) -> None:
    """Work out what each lane's method needs. The row of exponents then tells which method that is."""
    lacking_odds = 0
    for pack in range(packs):
        n = packs_of(values, TRIALS)[pack]
        level = packs_of(values, LEVEL)[pack]
        draws = (n != 0.0) & (level != 0.0)
        level = where(draws, level, 0.0)
        exponent = n * level
        direct_exponent = filled(_LARGE)
        p = level
        if is_by_hazard:
            has_odds = (exponent < INVERSION_BELOW) & (level < 0.5)
            odds = expm1(where(has_odds, level, -level))  # one call serves for the odds or else for the chance
            packs_of(values, ODDS)[pack] = odds
            packs_of(values, SCALE)[pack] = (n + 1.0) * odds
            direct_exponent = where(has_odds, exponent, _LARGE)
            p = -odds
        counts_failures = p > 0.5
        rarer = where(counts_failures, 1.0 - p, p)
        packs_of(values, CHANCE)[pack] = rarer
        packs_of(values, COUNTS_FAILURES)[pack] = where(counts_failures, 1.0, 0.0)
        packs_of(values, EXPONENT)[pack] = where(draws, direct_exponent, _NO_DRAW)
        lacks_odds = draws & (direct_exponent == _LARGE) & (n * rarer < INVERSION_BELOW)
        lacking_odds = enqueue(queues, LACKING_ODDS, lacking_odds, pack, lacks_odds)

    close_queue(queues, LACKING_ODDS, lacking_odds)
    for position in range(0, lacking_odds, WIDTH):
        lanes = queued_lanes(queues, LACKING_ODDS, position)
        n = gather(values, TRIALS, lanes)
        rarer = gather(values, CHANCE, lanes)
        odds = rarer / (1.0 - rarer)
        scatter(values, EXPONENT, lanes, n * -log1p(-rarer))
        scatter(values, ODDS, lanes, odds)
        scatter(values, SCALE, lanes, (n + 1.0) * odds)


@rare_routine
def _draw_uniforms(streams: np.ndarray, values: np.ndarray, queues: np.ndarray, packs: int) -> tuple[int, int]:
    """Return the lengths of the queues for small and for large means. A count that is plainly 0 joins neither."""
    small_means = 0
    large_means = 0
    for pack in range(packs):
        exponent = packs_of(values, EXPONENT)[pack]
        is_large = exponent == _LARGE
        u, state = uniform(read_state(streams, pack), exponent != _NO_DRAW)
        v, state = uniform(state, is_large)
        write_state(streams, pack, state)
        packs_of(values, FIRST_UNIFORM)[pack] = u
        packs_of(values, SECOND_UNIFORM)[pack] = v
        packs_of(values, DRAWN)[pack] = filled(0.0)
        small_means = enqueue(queues, SMALL_MEANS, small_means, pack, ~is_large & (u > 1.0 - exponent))
        large_means = enqueue(queues, LARGE_MEANS, large_means, pack, is_large)
    return small_means, large_means


@rare_routine
def _begin_poisson(streams: np.ndarray, values: np.ndarray, queues: np.ndarray, packs: int) -> tuple[int, int]:
    """Return the lengths of the queues SMALL_MEANS and SINGLY. Large means join the second."""
    small_means = 0
    singles = 0
    for pack in range(packs):
        mean = packs_of(values, LEVEL)[pack]
        draws = (packs_of(values, TRIALS)[pack] != 0.0) & (mean != 0.0)
        is_small = draws & (mean < INVERSION_BELOW)
        u, state = uniform(read_state(streams, pack), is_small)
        write_state(streams, pack, state)
        packs_of(values, FIRST_UNIFORM)[pack] = u
        packs_of(values, TRIALS)[pack] = where(draws, INVERTED_COUNTS, 0.0)
        packs_of(values, EXPONENT)[pack] = mean
        packs_of(values, SCALE)[pack] = mean
        packs_of(values, ODDS)[pack] = filled(0.0)
        packs_of(values, COUNTS_FAILURES)[pack] = filled(0.0)
        packs_of(values, DRAWN)[pack] = filled(0.0)
        small_means = enqueue(queues, SMALL_MEANS, small_means, pack, is_small & (u > 1.0 - mean))
        singles = enqueue(queues, SINGLY, singles, pack, draws & ~is_small)
    return small_means, singles


@rare_routine
def _draw_singly(kind: int, streams: np.ndarray, values: np.ndarray, lane: int) -> None:
    stream = streams[:, lane]
    trials = int(values[TRIALS, lane])
    level = values[LEVEL, lane]
    if trials == 0:
        values[DRAWN, lane] = 0.0
    elif kind == BY_HAZARD:
        values[DRAWN, lane] = binomial_hazard(stream, trials, level)
    elif kind == BY_CHANCE:
        values[DRAWN, lane] = binomial(stream, trials, level)
    else:
        values[DRAWN, lane] = poisson(stream, level)
