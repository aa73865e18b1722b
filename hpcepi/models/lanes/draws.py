"""The instructions that draw random numbers in packs."""

import math
from typing import Any

import numpy as np

from hpcepi.jit import rare_routine
from hpcepi.jit.pack_functions import filled, only_where, where
from hpcepi.jit.pack_memory import packs_of
from hpcepi.jit.pack_queue import packs_for, packs_in
from hpcepi.jit.width import PACKS_A_BLOCK, WIDTH
from hpcepi.models.lanes.layout import GOING, STATUS
from hpcepi.models.lanes.status import is_going
from hpcepi.models.language.operations import Operation
from hpcepi.rng.cir import Transition
from hpcepi.rng.packed.cir import cir
from hpcepi.rng.packed.counts import BY_CHANCE, BY_HAZARD, POISSON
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
def pose_draw(instruction: Any, lanes: np.ndarray, work: WorkSpace, first: int, count: int, is_alone: bool) -> int:
    """Put what a binomial or Poisson draw needs into the work space, for so many numbers. Returns the kind of the draw.

    `is_alone` says that they are all cells of one run.
    """
    is_poisson = instruction.operation == Operation.DRAW_POISSON
    people = packs_of(lanes, instruction.a)
    levels = packs_of(lanes, instruction.a if is_poisson else instruction.b)
    most = 1.0 if instruction.operation == Operation.DRAW_BY_CHANCE else math.inf
    for pack in range(packs_for(count)):
        trials = filled(1.0) if is_poisson else people[first // WIDTH + pack]
        status = packs_of(lanes, STATUS)[pack % PACKS_A_BLOCK if instruction.cells else pack]
        if is_alone:
            status = filled(lanes[STATUS, 0])
        packs_of(work.values, TRIALS)[pack] = only_where(status == GOING, trials)
        level = levels[first // WIDTH + pack]  # rounding may have taken it a hair out of its range
        packs_of(work.values, LEVEL)[pack] = only_where(level > 0.0, where(level < most, level, most))
    for place in range(count, packs_for(count) * WIDTH):
        work.values[TRIALS, place] = 0.0
    if is_poisson:
        return POISSON
    return BY_HAZARD if instruction.operation == Operation.DRAW_BY_HAZARD else BY_CHANCE


@rare_routine
def take_draw(instruction: Any, lanes: np.ndarray, work: WorkSpace, first: int, count: int) -> None:
    for pack in range(packs_for(count)):
        packs_of(lanes, instruction.target)[first // WIDTH + pack] = packs_of(work.values, DRAWN)[pack]
