"""The streams of a pack of lanes, and uniform draws from them.

The streams of all lanes lie in one array from `aligned_rows`, [word, lane]. A sampler reads a pack of them, draws, and
writes back only those of the lanes that were meant to draw.
"""

import numpy as np

from hpcepi.jit import inline
from hpcepi.jit.pack_functions import from_bits, where
from hpcepi.jit.pack_memory import packs_of
from hpcepi.jit.packs import Floats, Mask, Words
from hpcepi.rng.generator import LOW_52_BITS, advance

PackState = tuple[Words, ...]

_BITS_OF_ONE = int(np.float64(1.0).view(np.int64))
_ONE_LESS_HALF_A_CELL = 1.0 - 2.0**-53


@inline
def read_state(streams: np.ndarray, pack: int) -> PackState:
    return (
        packs_of(streams, 0)[pack],
        packs_of(streams, 1)[pack],
        packs_of(streams, 2)[pack],
        packs_of(streams, 3)[pack],
    )


@inline
def write_state(streams: np.ndarray, pack: int, state: PackState) -> None:
    packs_of(streams, 0)[pack] = state[0]
    packs_of(streams, 1)[pack] = state[1]
    packs_of(streams, 2)[pack] = state[2]
    packs_of(streams, 3)[pack] = state[3]


@inline
def choose_state(mask: Mask, if_true: PackState, if_false: PackState) -> PackState:
    return (
        where(mask, if_true[0], if_false[0]),
        where(mask, if_true[1], if_false[1]),
        where(mask, if_true[2], if_false[2]),
        where(mask, if_true[3], if_false[3]),
    )


@inline
def to_uniform(word: Words) -> Floats:
    """The cell becomes the fraction of a float from 1 to 2, since many CPUs cannot convert a pack of words."""
    cell = (word >> 12) & LOW_52_BITS
    return from_bits(cell | _BITS_OF_ONE) - _ONE_LESS_HALF_A_CELL


@inline
def uniform(state: PackState, draws: Mask) -> tuple[Floats, PackState]:
    """Return a draw for each lane, and the state in which only the lanes in `draws` have moved on."""
    word, moved_on = advance(state)
    return to_uniform(word), choose_state(draws, moved_on, state)
