"""Binomial and Poisson draws for a whole row of lanes.

Neighbouring lanes may need different methods, and very different amounts of work. So the lanes are sorted into queues
by what they need, and each queue is worked off in full packs. Both methods simply start again after a failed try, so
the last few lanes can be left to the sampler for a single stream.
"""

import numpy as np

from hpcepi.jit import rare_routine
from hpcepi.jit.pack_functions import any_of, filled, only_where, where
from hpcepi.jit.pack_memory import packs_of
from hpcepi.jit.pack_queue import close_queue, enqueue, gather, packs_for, queued_lanes, scatter
from hpcepi.jit.width import WIDTH
from hpcepi.rng.binomial import INVERSION_BELOW, INVERTED_COUNTS, binomial, binomial_hazard
from hpcepi.rng.packed.elementary import expm1, log1p
from hpcepi.rng.packed.inversion import invert
from hpcepi.rng.packed.poisson import try_poisson
from hpcepi.rng.packed.rejection import judge_points, place_first_points, place_new_points
from hpcepi.rng.packed.streams import read_state, uniform, write_state
from hpcepi.rng.packed.work_space import (
    CHANCE,
    COUNTS_FAILURES,
    DRAWN,
    EXPONENT,
    FIRST_UNIFORM,
    LACKING_ODDS,
    LARGE,
    LEVEL,
    NO_DRAW,
    ODDS,
    REJECTED,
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
    rejected = 0
    counts_failures = False
    if kind == POISSON:
        small_means, singles = _begin_poisson(streams, values, queues, packs)
    else:
        counts_failures = _choose_methods(kind == BY_HAZARD, values, queues, packs)
        small_means, has_large_means = _draw_uniforms(streams, values, queues, packs)
        singles = 0
        if has_large_means:
            outside_box = place_first_points(values, queues, packs)
            rejected, singles = judge_points(streams, values, queues, outside_box, singles)
    while rejected > _FEW_LANES:
        outside_box = place_new_points(streams, values, queues, rejected)
        rejected, singles = judge_points(streams, values, queues, outside_box, singles)
    singles = invert(values, queues, small_means, singles)

    if counts_failures:
        for pack in range(packs):
            count = packs_of(values, DRAWN)[pack]
            the_others = packs_of(values, TRIALS)[pack] - count
            packs_of(values, DRAWN)[pack] = where(packs_of(values, COUNTS_FAILURES)[pack] != 0.0, the_others, count)
    for position in range(rejected):
        _draw_singly(kind, streams, values, queues[REJECTED, position])
    for position in range(singles):
        _draw_singly(kind, streams, values, queues[SINGLY, position])


@rare_routine
def _choose_methods(is_by_hazard: bool, values: np.ndarray, queues: np.ndarray, packs: int) -> bool:
    """Work out what each lane's method needs. The row of exponents then tells which method that is.

    Returns whether any lane counts failures.
    """
    for pack in range(packs):
        n = packs_of(values, TRIALS)[pack]
        level = only_where(n != 0.0, packs_of(values, LEVEL)[pack])
        exponent = filled(LARGE)
        p = level
        if is_by_hazard:
            has_odds = (n * level < INVERSION_BELOW) & (level < 0.5)
            exponent = where(has_odds, n * level, LARGE)
            p = where(has_odds, level, -level)  # then one expm1 gives the odds or else minus the chance
        packs_of(values, CHANCE)[pack] = p
        packs_of(values, EXPONENT)[pack] = where(level != 0.0, exponent, NO_DRAW)
    if is_by_hazard:
        for pack in range(packs):
            odds = expm1(packs_of(values, CHANCE)[pack])
            packs_of(values, ODDS)[pack] = odds
            packs_of(values, CHANCE)[pack] = -odds

    lacking_odds = 0
    has_failures = False
    for pack in range(packs):
        p = packs_of(values, CHANCE)[pack]
        counts_failures = p > 0.5
        has_failures |= any_of(counts_failures)
        rarer = where(counts_failures, 1.0 - p, p)
        packs_of(values, CHANCE)[pack] = rarer
        packs_of(values, COUNTS_FAILURES)[pack] = only_where(counts_failures, 1.0)
        is_small = packs_of(values, TRIALS)[pack] * rarer < INVERSION_BELOW
        lacks_odds = is_small & (packs_of(values, EXPONENT)[pack] == LARGE)
        lacking_odds = enqueue(queues, LACKING_ODDS, lacking_odds, pack, lacks_odds)

    close_queue(queues, LACKING_ODDS, lacking_odds)
    for position in range(0, lacking_odds, WIDTH):
        lanes = queued_lanes(queues, LACKING_ODDS, position)
        n = gather(values, TRIALS, lanes)
        rarer = gather(values, CHANCE, lanes)
        scatter(values, EXPONENT, lanes, n * -log1p(-rarer))
        scatter(values, ODDS, lanes, rarer / (1.0 - rarer))
    return has_failures


@rare_routine
def _draw_uniforms(streams: np.ndarray, values: np.ndarray, queues: np.ndarray, packs: int) -> tuple[int, bool]:
    """Queue the small means, unless their count is plainly 0. Returns how many, and whether any mean is large."""
    small_means = 0
    has_large_means = False
    for pack in range(packs):
        exponent = packs_of(values, EXPONENT)[pack]
        is_large = exponent == LARGE
        u, state = uniform(read_state(streams, pack), exponent != NO_DRAW)
        v, state = uniform(state, is_large)
        write_state(streams, pack, state)
        packs_of(values, FIRST_UNIFORM)[pack] = u
        packs_of(values, SECOND_UNIFORM)[pack] = v
        packs_of(values, SCALE)[pack] = (packs_of(values, TRIALS)[pack] + 1.0) * packs_of(values, ODDS)[pack]
        packs_of(values, DRAWN)[pack] = filled(0.0)
        small_means = enqueue(queues, SMALL_MEANS, small_means, pack, ~is_large & (u > 1.0 - exponent))
        has_large_means |= any_of(is_large)
    return small_means, has_large_means


@rare_routine
def _begin_poisson(streams: np.ndarray, values: np.ndarray, queues: np.ndarray, packs: int) -> tuple[int, int]:
    """Return the lengths of the queues SMALL_MEANS and SINGLY."""
    small_means = 0
    singles = 0
    for pack in range(packs):
        mean = packs_of(values, LEVEL)[pack]
        draws = (packs_of(values, TRIALS)[pack] != 0.0) & (mean != 0.0)
        is_small = draws & (mean < INVERSION_BELOW)
        u, state = uniform(read_state(streams, pack), is_small)
        is_large = draws & ~is_small
        count = filled(0.0)
        if any_of(is_large):
            count, is_large, state = try_poisson(state, is_large, mean)
        write_state(streams, pack, state)
        packs_of(values, FIRST_UNIFORM)[pack] = u
        packs_of(values, TRIALS)[pack] = only_where(draws, INVERTED_COUNTS)  # inversion reads it as a limit
        packs_of(values, EXPONENT)[pack] = mean
        packs_of(values, SCALE)[pack] = mean
        packs_of(values, ODDS)[pack] = filled(0.0)
        packs_of(values, DRAWN)[pack] = count
        small_means = enqueue(queues, SMALL_MEANS, small_means, pack, is_small & (u > 1.0 - mean))
        singles = enqueue(queues, SINGLY, singles, pack, is_large)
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
