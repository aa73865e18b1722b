"""An exact step of the Cox–Ingersoll–Ross process (1985), with a non-central χ² law of its own in each lane."""

import math

import numpy as np

from hpcepi.jit import inline
from hpcepi.jit.pack_functions import any_of, count_of, member, where, with_member
from hpcepi.jit.pack_queue import true_place
from hpcepi.jit.packs import Floats, Mask
from hpcepi.jit.width import WIDTH
from hpcepi.rng.cir import LEAST_DEGREES_IN_LANES, Transition, value_after
from hpcepi.rng.cir import cir as single_cir
from hpcepi.rng.gamma import gamma_constants
from hpcepi.rng.generator import advance
from hpcepi.rng.packed.gamma import propose_gamma
from hpcepi.rng.packed.streams import choose_state, read_state, to_uniform, write_state
from hpcepi.rng.packed.ziggurat import propose_normal


@inline
def cir(streams: np.ndarray, pack: int, draws: Mask, x: Floats, law: Transition) -> Floats:
    """Return the values one step after `x` in the lanes of `draws`, and `x` elsewhere. The law's fields are packs."""
    is_still = law.scale == 0.0
    result = where(draws & is_still, law.mean + (x - law.mean) * law.decay, x)
    is_open = draws & ~is_still

    can_propose = is_open & (law.degrees >= LEAST_DEGREES_IN_LANES) & (law.degrees < math.inf)
    if any_of(can_propose):
        before = read_state(streams, pack)
        first_word, state = advance(before)
        second_word, state = advance(state)
        third_word, state = advance(state)
        normal_draw, first_accepted = propose_normal(first_word)
        normal_for_gamma, second_accepted = propose_normal(second_word)
        d, c = gamma_constants(0.5 * (law.degrees - 1.0))
        gamma_draw, third_accepted = propose_gamma(c * normal_for_gamma, to_uniform(third_word), d)
        is_accepted = can_propose & first_accepted & second_accepted & third_accepted
        write_state(streams, pack, choose_state(is_accepted, state, before))
        result = where(is_accepted, value_after(x, law, normal_draw, gamma_draw), result)
        is_open &= ~is_accepted

    for nth in range(count_of(is_open)):
        place = true_place(is_open, nth)
        own_law = Transition(
            mean=member(law.mean, place),
            decay=member(law.decay, place),
            scale=member(law.scale, place),
            degrees=member(law.degrees, place),
        )
        drawn = single_cir(streams[:, pack * WIDTH + place], member(x, place), own_law)
        result = with_member(result, place, drawn)
    return result
