"""The interpreter. It takes one instruction at a time through all lanes, so choosing the operation costs little."""

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import any_of, keep_loops_rolled, only_where, where
from hpcepi.jit.pack_memory import blocks_of
from hpcepi.jit.packs import Floats, Mask
from hpcepi.models.toml.lanes.calls import call_function
from hpcepi.models.toml.lanes.status import is_block_going
from hpcepi.models.toml.lower.operations import CLOSE, ROUNDING, Operation


@rare_routine
def evaluate(instructions: np.ndarray, first: int, stop: int, lanes: np.ndarray, low: int, high: int) -> int:
    """Carry out the instructions from `first` up to `stop`, on the blocks from `low` up to `high`.

    It leaves to its caller draws, instructions with tables, and requirements that are not met. It returns the place of
    the first such instruction, or else `stop`.
    """
    keep_loops_rolled()
    if low >= high:
        return stop
    place = first
    while place < stop:
        instruction = instructions[np.uint64(place)]  # numba would otherwise allow for a negative index
        operation = instruction.operation
        blocks = range(low, high + instruction.more_rows)
        result = blocks_of(lanes, instruction.target)
        a = blocks_of(lanes, instruction.a)
        b = blocks_of(lanes, instruction.b)
        c = blocks_of(lanes, instruction.c)
        if operation == Operation.COPY:
            for block in blocks:
                result[block] = a[block]
        elif operation == Operation.ADD:
            for block in blocks:
                result[block] = a[block] + b[block]
        elif operation == Operation.SUBTRACT:
            for block in blocks:
                result[block] = a[block] - b[block]
        elif operation == Operation.MULTIPLY:
            for block in blocks:
                result[block] = a[block] * b[block]
        elif operation == Operation.DIVIDE:
            for block in blocks:
                result[block] = a[block] / b[block]
        elif operation == Operation.DIVIDE_OR_ZERO:
            for block in blocks:
                result[block] = only_where((a[block] != 0.0) | (b[block] != 0.0), a[block] / b[block])
        elif operation == Operation.NEGATE:
            for block in blocks:
                result[block] = -a[block]
        elif operation == Operation.ADD_TWICE:
            for block in blocks:
                result[block] = a[block] + b[block] + c[block]
        elif operation == Operation.ADD_SUBTRACT:
            for block in blocks:
                result[block] = a[block] + b[block] - c[block]
        elif operation == Operation.MULTIPLY_TWICE:
            for block in blocks:
                result[block] = a[block] * b[block] * c[block]
        elif operation == Operation.ADD_PRODUCT:
            for block in blocks:
                result[block] = c[block] + a[block] * b[block]
        elif operation == Operation.SUBTRACT_PRODUCT:
            for block in blocks:
                result[block] = c[block] - a[block] * b[block]
        elif operation == Operation.ADD_SCALED_DIFFERENCE:
            d = blocks_of(lanes, instruction.d)
            for block in blocks:
                result[block] = d[block] + c[block] * (a[block] - b[block])
        elif operation == Operation.UNIFORM_MULTIPLY:
            factor = a[0]
            for block in blocks:
                result[block] = factor * b[block]
        elif operation == Operation.UNIFORM_ADD_PRODUCT:
            factor = a[0]
            for block in blocks:
                result[block] = c[block] + factor * b[block]
        elif operation == Operation.UNIFORM_SUBTRACT_PRODUCT:
            factor = a[0]
            for block in blocks:
                result[block] = c[block] - factor * b[block]
        elif operation == Operation.UNIFORM_ADD_SCALED_DIFFERENCE:
            factor = a[0]
            d = blocks_of(lanes, instruction.d)
            for block in blocks:
                result[block] = d[block] + factor * (b[block] - c[block])
        elif operation == Operation.BELOW:
            for block in blocks:
                result[block] = _as_number(a[block] < b[block])
        elif operation == Operation.AT_MOST:
            for block in blocks:
                result[block] = _as_number(a[block] <= b[block])
        elif operation == Operation.EQUAL:
            for block in blocks:
                result[block] = _as_number(a[block] == b[block])
        elif operation == Operation.UNEQUAL:
            for block in blocks:
                result[block] = _as_number(a[block] != b[block])
        elif operation == Operation.AND:
            for block in blocks:
                result[block] = _as_number((a[block] != 0.0) & (b[block] != 0.0))
        elif operation == Operation.OR:
            for block in blocks:
                result[block] = _as_number((a[block] != 0.0) | (b[block] != 0.0))
        elif operation == Operation.CHOOSE:
            for block in blocks:
                result[block] = where(a[block] != 0.0, b[block], c[block])
        elif operation == Operation.OR_ABOVE:
            for block in blocks:
                result[block] = where(a[block] <= b[block], c[block], 1.0)
        elif operation == Operation.OR_APART:
            for block in blocks:
                result[block] = where(_is_close(a[block], b[block]), c[block], 1.0)
        elif operation == Operation.OR_DRAINS:
            d = blocks_of(lanes, instruction.d)
            for block in blocks:
                result[block] = where(a[block] * d[block] <= 2.0 * b[block] + ROUNDING, c[block], 1.0)
        elif operation == Operation.LARGER:
            for block in blocks:
                result[block] = where((a[block] > b[block]) | (a[block] != a[block]), a[block], b[block])
        elif operation == Operation.SMALLER:
            for block in blocks:
                result[block] = where((a[block] < b[block]) | (a[block] != a[block]), a[block], b[block])
        elif operation == Operation.HIGHEST:
            for block in blocks:
                result[block] = where(a[block] > b[block], a[block], b[block])
        elif operation == Operation.LOWEST:
            for block in blocks:
                result[block] = where(a[block] < b[block], a[block], b[block])
        elif operation == Operation.REQUIRE_AT_MOST:
            for block in blocks:
                if any_of(is_block_going(lanes, block) & ~(a[block] <= b[block])):
                    return place
        elif operation == Operation.SKIP_UNLESS:
            if not _holds_somewhere(lanes, instruction.a, low, high):
                place += instruction.length
        elif operation == Operation.REPEAT_IF:
            if _holds_somewhere(lanes, instruction.a, low, high):
                place -= instruction.length + 1
        elif operation < Operation.SPREAD:
            call_function(instruction, lanes, low, high)
        else:
            return place
        place += 1
    return stop


@inline
def _holds_somewhere(lanes: np.ndarray, row: int, low: int, high: int) -> bool:
    holds = is_block_going(lanes, low) & (blocks_of(lanes, row)[low] != 0.0)
    for block in range(low + 1, high):
        holds |= is_block_going(lanes, block) & (blocks_of(lanes, row)[block] != 0.0)
    return any_of(holds)


@inline
def _is_close(size: Floats, other: Floats) -> Mask:
    allowed = CLOSE * where(size > 1.0, size, 1.0)
    return (size >= -ROUNDING) & (abs(size - other) <= allowed)


@inline
def _as_number(holds: Mask) -> Floats:
    return only_where(holds, 1.0)
