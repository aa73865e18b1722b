"""The interpreter. It takes one instruction at a time through all lanes, so choosing the operation costs little."""

import numpy as np

from hpcepi.jit import inline, rare_routine
from hpcepi.jit.pack_functions import any_of, keep_loops_rolled, only_where, where
from hpcepi.jit.pack_memory import blocks_of
from hpcepi.jit.packs import Floats, Mask
from hpcepi.models.lanes.calls import call_function
from hpcepi.models.lanes.status import fail_unmet, is_block_going
from hpcepi.models.language.operations import Operation


@rare_routine
def evaluate(
    instructions: np.ndarray, first: int, stop: int, lanes: np.ndarray, run_values: np.ndarray, low: int, high: int
) -> int:
    """Carry out the instructions from `first` up to `stop`, on the blocks from `low` up to `high`.

    It leaves draws to its caller: it returns the place of the first one, or else `stop`.
    """
    keep_loops_rolled()
    if low >= high:
        return stop
    blocks = range(low, high)
    for place in range(first, stop):
        instruction = instructions[np.uint64(place)]  # numba would otherwise allow for a negative index
        operation = instruction.operation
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
        elif operation == Operation.REQUIRE_BELOW:
            for block in blocks:
                if any_of(is_block_going(lanes, block) & ~(a[block] < b[block])):
                    fail_unmet(instruction, lanes, run_values, block)
        elif operation == Operation.REQUIRE_AT_MOST:
            for block in blocks:
                if any_of(is_block_going(lanes, block) & ~(a[block] <= b[block])):
                    fail_unmet(instruction, lanes, run_values, block)
        elif operation < Operation.REQUIRE_BELOW:
            call_function(instruction, lanes, low, high)
        else:
            return place
    return stop


@inline
def _as_number(holds: Mask) -> Floats:
    return only_where(holds, 1.0)
