"""Which lanes hold a run that is going, and how a run fails. Any other lane may hold any numbers."""

from typing import Any

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import keep_loops_rolled
from hpcepi.jit.pack_memory import blocks_of, numbers_of, packs_of
from hpcepi.jit.packs import Mask
from hpcepi.jit.width import BLOCK
from hpcepi.models.toml.lanes.layout import GOING, RUN, STATUS


@inline
def is_going(lanes: np.ndarray, pack: int) -> Mask:
    return packs_of(lanes, STATUS)[pack] == GOING


@inline
def is_block_going(lanes: np.ndarray, block: int) -> Mask:
    return blocks_of(lanes, STATUS)[block] == GOING


@inline
def fail(lanes: np.ndarray, run_values: np.ndarray, kept: np.ndarray, lane: int, fault: int) -> None:
    """Store the run's values at once, since the rest of the step will write over the moment of its failure."""
    lanes[STATUS, lane] = fault
    run = int(lanes[RUN, lane])
    for column in range(run_values.shape[1]):
        run_values[run, column] = numbers_of(lanes, 0)[kept[column] + lane]


@rare_routine
def fail_unmet(
    requirement: Any, lanes: np.ndarray, run_values: np.ndarray, kept: np.ndarray, low: int, high: int
) -> None:
    """Fail each run in a span of blocks that does not meet a requirement."""
    keep_loops_rolled()
    for lane in range(low * BLOCK, high * BLOCK):
        is_met = lanes[requirement.a, lane] <= lanes[requirement.b, lane]
        if lanes[STATUS, lane] == GOING and not is_met:
            fail(lanes, run_values, kept, lane, requirement.target)
