"""The instructions that read other cells than they set. `layout.Tables` says how arrays lie in the lanes.

Each has two forms: one that takes a block of runs through a cell at a time, and one for a run that is alone.
"""

from typing import Any

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import filled, filled_block, keep_loops_rolled
from hpcepi.jit.pack_memory import blocks_of, numbers_of, read_from, write_to
from hpcepi.jit.width import WIDTH
from hpcepi.models.language.operations import Operation


@rare_routine
def combine_blocks(instruction: Any, lanes: np.ndarray, indices: np.ndarray) -> None:
    """Carry out a SPREAD, a SUM or a PRODUCT for a block of runs."""
    keep_loops_rolled()
    result = blocks_of(lanes, instruction.target)
    a = blocks_of(lanes, instruction.a)
    table = numbers_of(indices, instruction.table)
    entries = numbers_of(indices, 0)
    if instruction.operation == Operation.SPREAD:
        for cell in range(max(instruction.cells, 1)):
            result[cell] = a[table[cell]] if table[cell] >= 0 else filled_block(0.0)
    elif instruction.operation == Operation.SUM:
        for cell in range(instruction.length):
            total = filled_block(0.0)
            for entry in range(table[cell], table[cell + 1]):
                total += a[entries[entry]]
            result[cell] = total
    else:
        b = blocks_of(lanes, instruction.b)
        riders = instruction.cells // instruction.length  # the cells of one label
        for label in range(instruction.length):
            for rider in range(riders):
                total = filled_block(0.0)
                for entry in range(table[label], table[label + 1], 2):
                    total += a[entries[entry]] * b[entries[entry + 1] * riders + rider]
                result[label * riders + rider] = total


@rare_routine
def combine_cells(instruction: Any, lanes: np.ndarray, indices: np.ndarray) -> None:
    """The same for a run that is alone."""
    result = numbers_of(lanes, instruction.target)
    a = numbers_of(lanes, instruction.a)
    table = numbers_of(indices, instruction.table)
    entries = numbers_of(indices, 0)
    if instruction.operation == Operation.SPREAD:
        for cell in range(max(instruction.cells, 1)):
            result[cell] = a[table[cell]] if table[cell] >= 0 else 0.0
    elif instruction.operation == Operation.SUM:
        for cell in range(instruction.length):
            total = 0.0
            for entry in range(table[cell], table[cell + 1]):
                total += a[entries[entry]]
            result[cell] = total
    else:
        b = numbers_of(lanes, instruction.b)
        riders = instruction.cells // instruction.length
        for label in range(instruction.length):
            for rider in range(0, riders, WIDTH):  # what a pack writes past one label, the next writes over
                totals = filled(0.0)
                for entry in range(table[label], table[label + 1], 2):
                    totals += a[entries[entry]] * read_from(b, entries[entry + 1] * riders + rider)
                write_to(result, label * riders + rider, totals)


@rare_routine
def fetch(
    instruction: Any,
    lanes: np.ndarray,
    indices: np.ndarray,
    numbers: np.ndarray,
    lanes_a_cell: int,
    low: int,
    high: int,
) -> None:
    """Carry out a STACK, a LOCATE or a PICK on the blocks from `low` up to `high`."""
    keep_loops_rolled()
    result = numbers_of(lanes, instruction.target)
    a = numbers_of(lanes, instruction.a)
    cells = max(instruction.cells, 1)
    some_lanes = range(low * lanes_a_cell, high * lanes_a_cell)
    if instruction.operation == Operation.STACK:
        for cell in range(cells):
            for lane in some_lanes:
                result[cell * lanes_a_cell + lane] = lanes[indices[instruction.table + cell], lane]
    elif instruction.operation == Operation.PICK:
        table = numbers_of(numbers, instruction.table)
        for lane in some_lanes:
            for cell in range(cells):
                result[cell * lanes_a_cell + lane] = table[int(a[lane]) * cells + cell]
    else:
        time = np.nan
        row = 0
        for lane in some_lanes:
            if a[lane] != time:  # neighbours mostly stand at the same time
                time = a[lane]
                row = _last_up_to(numbers_of(numbers, instruction.table), instruction.length, time)
            result[lane] = row


@inline
def _last_up_to(times: Any, length: int, time: float) -> int:
    """The first serves for any earlier time too."""
    low = 0
    high = int(length)
    while high - low > 1:
        middle = (low + high) >> 1
        if times[middle] <= time:
            low = middle
        else:
            high = middle
    return low
