"""Moving runs into the lanes and out of them. The lanes in use are always the first ones."""

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import count_of
from hpcepi.jit.pack_memory import numbers_of, packs_of
from hpcepi.jit.pack_queue import packs_for, true_place
from hpcepi.jit.width import BLOCK, WIDTH
from hpcepi.models.toml.lanes.layout import DAY, EMPTY, ENDED, FIRST_KEPT, GOING, RUN, STATUS, WAKE_DAY, Machine
from hpcepi.rng.generator import STATE_WORDS


@inline
def seat_runs(machine: Machine, used: int, next_run: int, until: int) -> tuple[int, int, int]:
    """Give each empty lane among the first `used` the next run that has not reached the day `until`.

    Returns the run to go on from, and the span of blocks that have taken one.
    """
    lanes = machine.lanes
    run_values = machine.run_values
    low = 0
    high = 0
    for pack in range(packs_for(used)):
        is_empty = packs_of(lanes, STATUS)[pack] == EMPTY
        for nth in range(count_of(is_empty)):
            lane = pack * WIDTH + true_place(is_empty, nth)
            while next_run < len(run_values) and not _is_waiting(run_values, next_run, until):
                next_run += 1
            if next_run == len(run_values) or lane >= used:
                return next_run, low, high
            _load(machine, next_run, lane)
            next_run += 1
            if high == 0:
                low = lane // BLOCK
            high = lane // BLOCK + 1
    return next_run, low, high


@inline
def _is_waiting(run_values: np.ndarray, run: int, until: int) -> bool:
    is_going = run_values[run, STATUS - FIRST_KEPT] == GOING
    return is_going and (until == 0 or run_values[run, DAY - FIRST_KEPT] < until)


@inline
def _load(machine: Machine, run: int, lane: int) -> None:
    for column in range(machine.places.state_size):
        numbers_of(machine.lanes, 0)[machine.places.kept[column] + lane] = machine.run_values[run, column]
    for word in range(STATE_WORDS):
        machine.streams[word, lane] = machine.run_streams[run, word]
    machine.lanes[RUN, lane] = run
    machine.lanes[WAKE_DAY, lane] = 0.0


@inline
def unseat(machine: Machine, lane: int) -> None:
    """Store a lane's run, and leave the lane empty."""
    lanes = machine.lanes
    run = int(lanes[RUN, lane])
    columns = 0  # a failed run has been stored already
    if lanes[STATUS, lane] == GOING:
        columns = machine.places.state_size
    elif lanes[STATUS, lane] == ENDED:
        columns = machine.run_values.shape[1]
    for column in range(columns):
        machine.run_values[run, column] = numbers_of(lanes, 0)[machine.places.kept[column] + lane]
    for word in range(STATE_WORDS):
        machine.run_streams[run, word] = machine.streams[word, lane]
    lanes[STATUS, lane] = EMPTY


@inline
def unseat_all(machine: Machine, used: int) -> None:
    for lane in range(used):
        unseat(machine, lane)


@rare_routine
def close_gaps(lanes: np.ndarray, streams: np.ndarray, used: int, can_move: bool) -> int:
    """Move the last runs into the empty lanes before them. Returns how many lanes are then in use."""
    lane = 0
    while lane < used:
        last = used - 1
        if lanes[STATUS, last] == EMPTY:
            used = last
        elif can_move and lanes[STATUS, lane] == EMPTY:
            for row in range(len(lanes)):
                lanes[row, lane] = lanes[row, last]
            for word in range(STATE_WORDS):
                streams[word, lane] = streams[word, last]
            lanes[STATUS, last] = EMPTY
        else:
            lane += 1
    return used
