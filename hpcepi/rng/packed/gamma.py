"""Gamma draws by Marsaglia and Tsang's method (2000), with a shape of its own in each lane."""

import math

import numpy as np

from hpcepi.jit import inline
from hpcepi.jit.pack_functions import any_of, count_of, member, only_where, where, with_member
from hpcepi.jit.pack_queue import true_place
from hpcepi.jit.packs import Floats, Mask
from hpcepi.jit.width import WIDTH
from hpcepi.rng.gamma import gamma as single_gamma
from hpcepi.rng.gamma import gamma_constants
from hpcepi.rng.generator import advance
from hpcepi.rng.packed.elementary import exp, log
from hpcepi.rng.packed.streams import choose_state, read_state, to_uniform, uniform, write_state
from hpcepi.rng.packed.ziggurat import propose_normal


@inline
def gamma(streams: np.ndarray, pack: int, draws: Mask, shape: Floats) -> Floats:
    """Return a draw in the lanes of `draws`, and 0 elsewhere. Where the first try needs a test, it starts again."""
    before = read_state(streams, pack)
    normal_word, state = advance(before)
    uniform_word, state = advance(state)
    is_raised = shape < 1.0
    d, c = gamma_constants(where(is_raised, shape + 1.0, shape))
    normal_draw, is_normal_accepted = propose_normal(normal_word)
    candidate, is_accepted = propose_gamma(c * normal_draw, to_uniform(uniform_word), d)
    is_accepted &= draws & is_normal_accepted & (shape > 0.0) & (shape < math.inf)
    if any_of(is_raised):
        u, state = uniform(state, is_raised)
        candidate = where(is_raised, candidate * exp(log(u) / shape), candidate)
    write_state(streams, pack, choose_state(is_accepted, state, before))

    result = only_where(is_accepted, candidate)
    is_open = draws & ~is_accepted
    for nth in range(count_of(is_open)):
        place = true_place(is_open, nth)
        result = with_member(result, place, single_gamma(streams[:, pack * WIDTH + place], member(shape, place)))
    return result


@inline
def propose_gamma(y: Floats, u: Floats, d: Floats) -> tuple[Floats, Mask]:
    base = 1.0 + y
    square = y * y
    capped_base = where(base < 1.0, base, 1.0)
    bound = 0.75 * d * square * square
    return d * base * base * base, (1.0 - u) * capped_base > bound
