"""Writing instructions on cells that may be arrays. Operands of different shapes are spread to a common one."""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import count

import numpy as np

from hpcepi.errors import InputError
from hpcepi.models.toml.inputs.entries import MOST_NUMBERS
from hpcepi.models.toml.lower import shapes as tables
from hpcepi.models.toml.lower.operations import Operation, meaning_of
from hpcepi.models.toml.lower.program import CONSTANTS, TEMPORARY, Instruction, Operand
from hpcepi.models.toml.lower.shapes import (
    Axis,
    Detour,
    Shape,
    Table,
    describe_shape,
    joined,
    matrix_axis,
    size_of,
    without,
)

_ZERO_IF_ANY_IS = (Operation.MULTIPLY, Operation.AND)
_DIVISIONS = (Operation.DIVIDE, Operation.DIVIDE_OR_ZERO)


class ArrayWriter:
    """A writer of instructions. It adds them to the stage that was begun last, which is CONSTANTS at first."""

    def __init__(self) -> None:
        self.stages: dict[str, list[Instruction]] = {}
        self.shapes: dict[str, Shape] = {}
        self.data: dict[str, np.ndarray] = {}
        self._stage = self.stages.setdefault(CONSTANTS, [])
        self._numbers = count(1)

    def begin(self, stage: str) -> None:
        """Turn to a stage. If it has instructions already, new ones follow them."""
        self._stage = self.stages.setdefault(stage, [])

    def shape_of(self, operand: Operand) -> Shape:
        return self.shapes.get(operand, ()) if isinstance(operand, str) else ()

    def declare(self, cell: str, shape: Shape) -> str:
        """An array that is read before it is set, or is set from something smaller, needs this first."""
        if size_of(shape) > MOST_NUMBERS:
            raise InputError(
                f"[model]: it needs an array over {describe_shape(shape)} of {size_of(shape):,} numbers, and the limit "
                f"is {MOST_NUMBERS:,}. A matrix stays sparse only while its zeros stay 0, as in M / x or M + K."
            )
        if shape:
            self.shapes[cell] = shape
        return cell

    def fixed(self, cell: str, shape: Shape, numbers: np.ndarray) -> str:
        """Make a cell that holds these numbers in every run."""
        self.data[cell] = numbers.astype(float)
        return self.declare(cell, shape)

    def positions(self, axis: Axis) -> str:
        return self.fixed(f"index({axis.name})", (axis,), np.arange(axis.size))

    def emit(self, operation: Operation, shape: Shape, operands: Sequence[Operand], table: Table | None = None) -> str:
        result = self.declare(f"{TEMPORARY}{next(self._numbers)}", shape)
        self._stage.append(Instruction(operation, result, tuple(operands), table))
        return result

    def apply(self, operation: Operation, *operands: Operand) -> str:
        """Write an element-wise operation, and return its result."""
        shape = self._common_shape(operation, operands)
        return self.emit(operation, shape, [self.spread(operand, shape) for operand in operands])

    def fold(self, operation: Operation, operands: Iterable[Operand]) -> Operand:
        """Combine at least one operand, from left to right."""
        result, *others = operands
        for operand in others:
            result = self.apply(operation, result, operand)
        return result

    def set(self, cell: str, value: Operand) -> None:
        shape = self.shapes.get(cell) or self.shape_of(value)
        self._stage.append(Instruction(Operation.COPY, self.declare(cell, shape), (self.spread(value, shape),)))

    def spread(self, operand: Operand, shape: Shape, *detours: Detour) -> Operand:
        """Give each cell of a shape the operand's value for its labels, or 0 if there is none."""
        own_shape = self.shape_of(operand)
        if own_shape == shape and not detours:
            return operand
        return self.emit(Operation.SPREAD, shape, [operand], tables.for_spreading(own_shape, shape, *detours))

    def widened(self, operand: Operand, shape: Shape) -> Operand:
        """Add any of these axes that the operand lacks."""
        return self.spread(operand, joined(shape, self.shape_of(operand)))

    def summed(self, operand: Operand, shape: Shape, *detours: Detour) -> Operand:
        """Add each of the operand's cells to the cell with its labels in another shape."""
        own_shape = self.shape_of(operand)
        if own_shape == shape and not detours:
            return operand
        if own_shape == shape and [detour.kind for detour in detours] == ["further"]:  # no two cells meet
            return self.spread(operand, shape, detours[0]._replace(places=-detours[0].places))
        return self.emit(Operation.SUM, shape, [operand], tables.for_summing(own_shape, shape, *detours))

    def product(self, left: Operand, right: Operand) -> Operand:
        """Write a sparse matrix–vector product. The matrix may stand on either side."""
        is_on_left = matrix_axis(self.shape_of(left)) is not None
        matrix, vector = (left, right) if is_on_left else (right, left)
        pairs = matrix_axis(self.shape_of(matrix))
        assert pairs
        vector = self.widened(vector, (pairs.plain(),))
        terms = joined(self.shape_of(vector), self.shape_of(matrix))
        result = joined(terms, (pairs.plain(),))
        if self.shape_of(matrix) != (pairs,):  # it differs by some other stratum too
            by_column = [Detour(pairs.name, "column")]
            of_vector, of_result = (by_column, []) if is_on_left else ([], by_column)
            factors = [self.spread(matrix, terms), self.spread(vector, terms, *of_vector)]
            return self.summed(self.emit(Operation.MULTIPLY, terms, factors), result, *of_result)

        # With the matrix's stratum in front, all cells of one label adjoin, and the kernel takes them in packs.
        turned = (pairs.plain(), *without(result, [pairs.name]))
        table = tables.for_product(pairs, is_on_left=is_on_left)
        return self.spread(self.emit(Operation.PRODUCT, turned, [matrix, self.spread(vector, turned)], table), result)

    def _common_shape(self, operation: Operation, operands: Sequence[Operand]) -> Shape:
        shapes = [self.shape_of(operand) for operand in operands]
        if not any(shapes):
            return ()
        axes = [matrix_axis(shape) for shape in shapes]
        matrix = next(filter(None, axes), None)
        if matrix is None:
            return joined(*shapes)
        entries = _entries_of_result(operation, operands, axes)
        if entries is None:
            self.declare("all pairs", (matrix.plain(), matrix.plain()))  # to refuse a vast one in time
            entries = np.arange(matrix.size**2)
        return joined(*shapes, (matrix.with_entries(entries),))


def _entries_of_result(operation: Operation, operands: Sequence[Operand], axes: list[Axis | None]) -> np.ndarray | None:
    """Where the result of an operation on matrices can be other than 0. None stands for everywhere."""
    entries = [axis.pairs.entries if axis and axis.pairs else None for axis in axes]
    of_matrices = [some for some in entries if some is not None]
    if operation in _ZERO_IF_ANY_IS:
        return reduce(np.intersect1d, of_matrices)
    if operation in _DIVISIONS:
        return entries[0]

    # Otherwise try what it makes of the matrices' zeros. NaN stands for an operand that is not known yet.
    known = [np.nan if isinstance(operand, str) else operand for operand in operands]
    samples = [0.0 if axis else value for value, axis in zip(known, axes, strict=True)]
    if operation == Operation.CHOOSE:
        keeps_zeros = samples[2] == 0 and 0 in samples[:2]
    else:
        with np.errstate(all="ignore"):
            keeps_zeros = not np.isnan(samples).any() and bool(meaning_of(operation)(*np.array(samples, float)) == 0)
    return reduce(np.union1d, of_matrices) if keeps_zeros else None
