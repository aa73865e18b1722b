"""The first try of a Poisson draw with a large mean, by Hörmann's transformed rejection (1993).

`poisson._by_rejection` explains the method and its symbols.
"""

import math

from hpcepi.jit import inline
from hpcepi.jit.pack_functions import any_of, only_where, rounded_down
from hpcepi.jit.packs import Floats, Mask
from hpcepi.rng.packed.elementary import log
from hpcepi.rng.packed.streams import PackState, choose_state, uniform
from hpcepi.rng.poisson import LARGEST_MEAN

_LARGEST_JUDGED_MEAN = 1e7
_DOUBT = 1e-6  # of a logarithm; far more than this module and the single sampler can lose together
_TWO_PI = 2.0 * math.pi


@inline
def try_poisson(state: PackState, draws: Mask, mean: Floats) -> tuple[Floats, Mask, PackState]:
    """Return the counts, the lanes that must start again, and the state in which only the others have moved on."""
    first_uniform, moved_on = uniform(state, draws)
    v, moved_on = uniform(moved_on, draws)
    u = first_uniform - 0.5
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    to_edge = 0.5 - abs(u)
    k = rounded_down((2.0 * a / to_edge + b) * u + (mean + 0.43))
    is_in_box = (to_edge >= 0.07) & ((0.9277 - v) * (b - 2.0) >= 3.6224)
    is_done = draws & is_in_box & (k >= 0.0) & (mean <= LARGEST_MEAN)

    can_judge = draws & ~is_in_box & (to_edge >= 0.013) & (k >= 0.0) & (mean <= _LARGEST_JUDGED_MEAN)
    if any_of(can_judge):
        hat_scale = 1.1239 * (b - 3.4) + 1.1328
        height = v * hat_scale * to_edge * to_edge / ((b - 3.4) * (a + b * to_edge * to_edge))
        # This lies a little under Stirling's formula for log P(k), so whatever it accepts is accepted rightly.
        around = k + 1.0
        bound = around - mean - k * log(around / mean) - (1 / 12) / around
        is_done |= can_judge & (0.5 * log(height * height * _TWO_PI * around) < bound - _DOUBT)
    return only_where(is_done, k), draws & ~is_done, choose_state(is_done, moved_on, state)
