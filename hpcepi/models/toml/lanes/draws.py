"""The instructions that draw random numbers in packs."""

import math
from typing import Any

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import any_of, filled, only_where, where
from hpcepi.jit.pack_memory import packs_of
from hpcepi.jit.pack_queue import packs_for, packs_in
from hpcepi.models.toml.lanes.status import is_going
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.rng.cir import Transition
from hpcepi.rng.packed.cir import cir
from hpcepi.rng.packed.counts import BY_CHANCE, BY_HAZARD, POISSON
from hpcepi.rng.packed.gamma import gamma
from hpcepi.rng.packed.work_space import DRAWN, LEVEL, TRIALS, WorkSpace


@rare_routine
def draw_noise(instruction: Any, lanes: np.ndarray, streams: np.ndarray, low: int, high: int) -> None:
    """Carry out a DRAW_CIR on the blocks from `low` up to `high`."""
    for pack in packs_in(low, high):
        is_due = packs_of(lanes, instruction.a)[pack] != 0.0
        before = packs_of(lanes, instruction.b)[pack]
        law = Transition(
            mean=packs_of(lanes, instruction.c)[pack],
            decay=packs_of(lanes, instruction.d)[pack],
            scale=packs_of(lanes, instruction.e)[pack],
            degrees=packs_of(lanes, instruction.f)[pack],
        )
        after = cir(streams, pack, is_due & is_going(lanes, pack), before, law)
        packs_of(lanes, instruction.target)[pack] = after


@rare_routine
def draw_gammas(instruction: Any, lanes: np.ndarray, streams: np.ndarray, low: int, high: int) -> None:
    """The same for a DRAW_GAMMA."""
    for pack in packs_in(low, high):
        is_due = (packs_of(lanes, instruction.a)[pack] != 0.0) & is_going(lanes, pack)
        shapes = packs_of(lanes, instruction.b)[pack]
        packs_of(lanes, instruction.target)[pack] = (
            gamma(streams, pack, is_due, shapes) if any_of(is_due) else filled(0.0)
        )


@inline
def kind_of_draw(instruction: Any) -> int:
    if instruction.operation == Operation.DRAW_POISSON:
        return POISSON
    return BY_HAZARD if instruction.operation == Operation.DRAW_BY_HAZARD else BY_CHANCE


@inline
def pose_draw(instruction: Any, lanes: np.ndarray, work: WorkSpace, used: int) -> None:
    """Put what a binomial or Poisson draw needs into the work space."""
    is_poisson = instruction.operation == Operation.DRAW_POISSON
    people = packs_of(lanes, instruction.a)
    levels = packs_of(lanes, instruction.a if is_poisson else instruction.b)
    most = 1.0 if instruction.operation == Operation.DRAW_BY_CHANCE else math.inf
    for pack in range(packs_for(used)):
        trials = filled(1.0) if is_poisson else people[pack]
        packs_of(work.values, TRIALS)[pack] = only_where(is_going(lanes, pack), trials)
        level = levels[pack]  # rounding may have taken it a hair out of its range
        packs_of(work.values, LEVEL)[pack] = only_where(level > 0.0, where(level < most, level, most))


@inline
def take_draw(instruction: Any, lanes: np.ndarray, work: WorkSpace, used: int) -> None:
    for pack in range(packs_for(used)):
        packs_of(lanes, instruction.target)[pack] = packs_of(work.values, DRAWN)[pack]
