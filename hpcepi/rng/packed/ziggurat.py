"""Exponential draws, and the usual case of normal ones, by the ziggurat method (Marsaglia and Tsang, 2000)."""

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import any_of, count_of, member, with_member
from hpcepi.jit.pack_memory import look_up_pairs
from hpcepi.jit.pack_queue import true_place
from hpcepi.jit.packs import Floats, Mask, Words
from hpcepi.jit.width import WIDTH
from hpcepi.rng import ziggurat as single
from hpcepi.rng.generator import advance
from hpcepi.rng.packed.streams import read_state, to_uniform, write_state


@inline
def propose_normal(word: Words) -> tuple[Floats, Mask]:
    """Return a candidate, and whether it is accepted outright."""
    width, next_width = look_up_pairs(single.NORMAL_WIDTHS, word & single.LAYER_MASK)
    signed_share = 2.0 * to_uniform(word) - 1.0
    x = signed_share * width
    return x, abs(x) < next_width


@inline
def exponential(streams: np.ndarray, pack: int) -> Floats:
    """Draw from the exponential distribution with mean 1, in every lane of a pack."""
    word, state = advance(read_state(streams, pack))
    write_state(streams, pack, state)
    layer = word & single.LAYER_MASK
    width, next_width = look_up_pairs(single.EXPONENTIAL_WIDTHS, layer)
    x = to_uniform(word) * width
    is_at_edge = x >= next_width
    if any_of(is_at_edge):
        return _finish_at_edge(streams, pack, is_at_edge, x, layer)
    return x


@rare_routine
def _finish_at_edge(streams: np.ndarray, pack: int, is_at_edge: Mask, x: Floats, layer: Words) -> Floats:
    for nth in range(count_of(is_at_edge)):
        place = true_place(is_at_edge, nth)
        stream = streams[:, pack * WIDTH + place]
        x = with_member(x, place, single.exponential_at_edge(member(x, place), member(layer, place), stream))
    return x
