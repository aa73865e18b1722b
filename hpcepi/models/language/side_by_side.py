"""Working out instructions in NumPy for many runs at once, with the bits that the kernels give.

Every cell is an array with three axes, which NumPy broadcasts. The first has the cells of its strata, and the other two
tell the runs apart. So what is the same for a group of runs is worked out only once for it.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from hpcepi.jit import bare_kernel
from hpcepi.models.functions import power
from hpcepi.models.language.meanings import work_out
from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import CONSTANTS, Instruction, Operand
from hpcepi.models.language.shapes import ABSENT
from hpcepi.models.language.tables import Table
from hpcepi.models.language.writer import Writer
from hpcepi.rng import bulk

Cells = dict[str, np.ndarray]


@bare_kernel
def _fill_powers(bases: np.ndarray, exponents: np.ndarray, result: np.ndarray) -> None:
    for place in range(len(result)):
        result[place] = power(bases[place], exponents[place])


_QUICK_FUNCTIONS = {
    Operation.ADD: np.add,
    Operation.SUBTRACT: np.subtract,
    Operation.MULTIPLY: np.multiply,
    Operation.EXP: bulk.exp,
    Operation.LOG: bulk.log,
    Operation.LOG1P: bulk.log1p,
    Operation.POW: partial(bulk.pair_by_pair, _fill_powers),
}


def as_cell(numbers: float | np.ndarray) -> np.ndarray:
    """Return numbers that are the same in every run."""
    return np.asarray(numbers, float).reshape(-1, 1, 1)


def read(operand: Operand, cells: Cells) -> np.ndarray:
    return cells[operand] if isinstance(operand, str) else as_cell(operand)


def evaluate_written(writer: Writer, given: Cells) -> Cells:
    """Return the given cells, with all that follow from them by the writer's stage CONSTANTS."""
    cells = {name: as_cell(numbers) for name, numbers in writer.data.items()} | given
    with np.errstate(all="ignore"):
        _evaluate(writer.stages[CONSTANTS], cells)
    return cells


def _evaluate(instructions: Iterable[Instruction], cells: Cells) -> None:
    for operation, target, operands, table in instructions:
        assert isinstance(target, str)
        arguments = [read(operand, cells) for operand in operands]
        if operation == Operation.STACK:
            cells[target] = _stacked(arguments)
        elif table:
            cells[target] = _by_table(operation, table, *arguments)
        elif operation in _QUICK_FUNCTIONS:
            cells[target] = _QUICK_FUNCTIONS[operation](*arguments)  # type: ignore[operator]
        else:
            cells[target] = work_out(operation, *arguments)


def _stacked(arrays: list[np.ndarray]) -> np.ndarray:
    runs = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
    return np.concatenate([np.broadcast_to(array, (len(array), *runs)) for array in arrays])


def _by_table(operation: Operation, table: Table, first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    if operation == Operation.SPREAD:
        return np.where(table.cells[:, None, None] == ABSENT, 0.0, first[table.cells])
    if operation == Operation.LOCATE:
        return np.searchsorted(table.numbers[1:], first, side="right").astype(float)
    if operation == Operation.PICK:  # all runs stand at the same time
        return as_cell(table.numbers[int(first.item())])
    if operation == Operation.SUM:
        return _sum_lists(first[table.cells], table.starts)

    entries, labels = table.cells.T
    by_label = others[0].reshape(len(table.starts) - 1, -1, *others[0].shape[1:])
    sums = _sum_lists(first[entries, None] * by_label[labels], table.starts)
    return sums.reshape(-1, *sums.shape[2:])


def _sum_lists(terms: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each list is added up from left to right."""
    lengths = np.diff(starts)
    sums = np.zeros((len(lengths), *terms.shape[1:]))
    for place in range(lengths.max(initial=0)):
        is_long_enough = lengths > place
        sums[is_long_enough] += terms[starts[:-1][is_long_enough] + place]
    return sums
