"""Binomial and Poisson draws for the cells of an array, a chunk of cells at a time.

Many cells are empty, or have no rate. So each run's other cells are put next to each other, and the first of them draws
from the run's first cell stream, the second from its second, and so on.
"""

import math
from typing import Any

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import filled, keep_loops_rolled
from hpcepi.jit.pack_memory import numbers_of, packs_of
from hpcepi.jit.pack_queue import enqueue, packs_for
from hpcepi.jit.width import WIDTH
from hpcepi.models.toml.lanes.layout import CHUNK, GOING, STATUS
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.rng.packed.work_space import DRAWN, LEVEL, POSED, TRIALS, WorkSpace


@rare_routine
def pose_cells(instruction: Any, lanes: np.ndarray, work: WorkSpace, first_cell: int, lanes_a_cell: int) -> int:
    """Put what the chunk from this cell on needs into the work space. Returns how many of its lanes are then in use."""
    keep_loops_rolled()
    if lanes_a_cell == 1:
        return _pose_alone(instruction, lanes, work, first_cell)
    is_poisson = instruction.operation == Operation.DRAW_POISSON
    people = numbers_of(lanes, instruction.a)
    levels = numbers_of(lanes, instruction.a if is_poisson else instruction.b)
    most = 1.0 if instruction.operation == Operation.DRAW_BY_CHANCE else math.inf
    trials = numbers_of(work.values, TRIALS)
    for pack in range(packs_for(_count_cells(instruction, first_cell) * lanes_a_cell)):
        packs_of(work.values, TRIALS)[pack] = filled(0.0)

    used = 0
    for lane in range(lanes_a_cell):
        if lanes[STATUS, lane] != GOING:
            continue
        position = lane
        place = first_cell * lanes_a_cell + lane
        for _ in range(_count_cells(instruction, first_cell)):
            trials[position] = 1.0 if is_poisson else people[place]
            numbers_of(work.values, LEVEL)[position] = min(levels[place], most)
            position += lanes_a_cell * _draws(people[place], levels[place])
            place += lanes_a_cell
        trials[position] = 0.0
        used = max(used, position - lane)
    return used


@inline
def _pose_alone(instruction: Any, lanes: np.ndarray, work: WorkSpace, first_cell: int) -> int:
    """With the cells side by side, whole packs of them can be tested at once. Those that draw join the queue POSED."""
    is_poisson = instruction.operation == Operation.DRAW_POISSON
    row_of_levels = instruction.a if is_poisson else instruction.b
    stop = first_cell + _count_cells(instruction, first_cell)
    used = 0
    for pack in range(first_cell // WIDTH, packs_for(stop) if lanes[STATUS, 0] == GOING else 0):
        draws = (packs_of(lanes, instruction.a)[pack] > 0.0) & (packs_of(lanes, row_of_levels)[pack] > 0.0)
        used = enqueue(work.queues, POSED, used, pack, draws)
    cells = numbers_of(work.queues, POSED)
    while used and cells[used - 1] >= stop:  # the last pack may reach past the array
        used -= 1

    most = 1.0 if instruction.operation == Operation.DRAW_BY_CHANCE else math.inf
    trials = numbers_of(work.values, TRIALS)
    packs_of(work.values, TRIALS)[used // WIDTH] = filled(0.0)
    for position in range(used):
        trials[position] = 1.0 if is_poisson else numbers_of(lanes, instruction.a)[cells[position]]
        numbers_of(work.values, LEVEL)[position] = min(numbers_of(lanes, row_of_levels)[cells[position]], most)
    return used


@inline
def _take_alone(instruction: Any, lanes: np.ndarray, work: WorkSpace, first_cell: int, used: int) -> None:
    for pack in range(first_cell // WIDTH, packs_for(first_cell + _count_cells(instruction, first_cell))):
        packs_of(lanes, instruction.target)[pack] = filled(0.0)
    cells = numbers_of(work.queues, POSED)
    for position in range(used):
        numbers_of(lanes, instruction.target)[cells[position]] = numbers_of(work.values, DRAWN)[position]


@rare_routine
def take_cells(
    instruction: Any, lanes: np.ndarray, work: WorkSpace, first_cell: int, lanes_a_cell: int, used: int
) -> None:
    """`used` is what `pose_cells` has returned."""
    keep_loops_rolled()
    if lanes_a_cell == 1:
        _take_alone(instruction, lanes, work, first_cell, used)
        return
    people = numbers_of(lanes, instruction.a)
    levels = numbers_of(lanes, instruction.a if instruction.operation == Operation.DRAW_POISSON else instruction.b)
    result = numbers_of(lanes, instruction.target)
    for lane in range(lanes_a_cell):
        position = lane
        place = first_cell * lanes_a_cell + lane
        for _ in range(_count_cells(instruction, first_cell)):
            has_drawn = _draws(people[place], levels[place])
            drawn = numbers_of(work.values, DRAWN)[position]
            result[place] = drawn if has_drawn else 0.0
            position += lanes_a_cell * has_drawn
            place += lanes_a_cell


@inline
def _count_cells(instruction: Any, first_cell: int) -> int:
    return min(CHUNK, instruction.cells - first_cell)


@inline
def _draws(people: float, level: float) -> bool:
    """It is used as a number, since a CPU could not predict a branch on it."""
    return (people > 0.0) & (level > 0.0)
