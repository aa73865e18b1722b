"""Exponential draws, and the usual case of normal ones."""

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import any_of, count_of, look_up, with_member
from hpcepi.jit.pack_queue import true_place
from hpcepi.jit.packs import Floats, Mask, Words
from hpcepi.jit.width import WIDTH
from hpcepi.rng import ziggurat as single
from hpcepi.rng.generator import advance
from hpcepi.rng.packed.streams import choose_state, read_state, to_uniform, write_state

_NEXT_NORMAL_WIDTHS = single.NORMAL_WIDTHS[1:].copy()
_NEXT_EXPONENTIAL_WIDTHS = single.EXPONENTIAL_WIDTHS[1:].copy()


@inline
def propose_normal(word: Words) -> tuple[Floats, Mask]:
    """Return a candidate, and whether it is accepted outright."""
    layer = word & single.LAYER_MASK
    signed_share = 2.0 * to_uniform(word) - 1.0
    x = signed_share * look_up(single.NORMAL_WIDTHS, layer)
    return x, abs(x) < look_up(_NEXT_NORMAL_WIDTHS, layer)


@inline
def exponential(streams: np.ndarray, pack: int, draws: Mask) -> Floats:
    """Draw from the exponential distribution with mean 1, for the lanes in `draws`."""
    before = read_state(streams, pack)
    word, after = advance(before)
    layer = word & single.LAYER_MASK
    x = to_uniform(word) * look_up(single.EXPONENTIAL_WIDTHS, layer)
    is_accepted = x < look_up(_NEXT_EXPONENTIAL_WIDTHS, layer)
    write_state(streams, pack, choose_state(draws & is_accepted, after, before))

    is_at_edge = draws & ~is_accepted
    if any_of(is_at_edge):
        for nth in range(count_of(is_at_edge)):
            place = true_place(is_at_edge, nth)
            x = with_member(x, place, _exponential_in_lane(streams, pack * WIDTH + place))
    return x


@rare_routine
def _exponential_in_lane(streams: np.ndarray, lane: int) -> float:
    return single.exponential(streams[:, lane])
