"""Operations that give the same bits as a program's own, but read less memory. With arrays, that is what takes time."""

from functools import cache

import numpy as np

from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import CONSTANTS, Instruction, Operand, Program, is_temporary
from hpcepi.models.toml.lower.shapes import Table

# For each operation: the places of the factors that may be uniform, and what it becomes with such a one in front.
_WITH_UNIFORM_FACTOR = {
    Operation.MULTIPLY: ((0, 1), Operation.UNIFORM_MULTIPLY),
    Operation.ADD_PRODUCT: ((0, 1), Operation.UNIFORM_ADD_PRODUCT),
    Operation.SUBTRACT_PRODUCT: ((0, 1), Operation.UNIFORM_SUBTRACT_PRODUCT),
    Operation.ADD_SCALED_DIFFERENCE: ((2,), Operation.UNIFORM_ADD_SCALED_DIFFERENCE),
}


class Shortcuts:
    """A run that `is_alone` in the lanes holds a matrix only once anyway."""

    def __init__(self, program: Program, *, is_alone: bool) -> None:
        self._uniform = set()  # the arrays that hold one number of a run in all their cells
        for operation, target, operands, _ in program.instructions():
            if operation == Operation.SPREAD and is_temporary(target) and operands[0] not in program.shapes:
                self._uniform.add(target)

        self._inputs: dict[object, np.ndarray] = {}
        for operation, target, operands, _ in [] if is_alone else program.stages[CONSTANTS]:
            if operation == Operation.COPY and operands[0] in program.data:
                self._inputs[target] = program.data[str(operands[0])]
        self._whole_matrix = cache(self._make_whole_matrix)

    def take(self, instruction: Instruction) -> Instruction:
        operation, target, operands, table = instruction
        if operation == Operation.PRODUCT and (matrix := self._whole_matrix(operands[0], table)):
            return Instruction(Operation.DENSE_PRODUCT, target, operands, matrix)
        places, shorter = _WITH_UNIFORM_FACTOR.get(operation, ((), operation))
        for place in places:
            if operands[place] in self._uniform:
                return Instruction(shorter, target, (operands[place], *operands[:place], *operands[place + 1 :]))
        return instruction

    def _make_whole_matrix(self, matrix: Operand, lists: Table) -> Table | None:
        """If it is an input without zeros, return its numbers, with a row for each label of the result."""
        labels = len(lists.starts) - 1
        if matrix not in self._inputs or len(lists.cells) < labels**2:
            return None
        return Table(lists.about, numbers=self._inputs[matrix][lists.cells[:, 0]].reshape(labels, labels))
