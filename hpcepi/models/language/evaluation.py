"""Working out instructions in Python. That is slow, but it needs nothing compiled and gives the same bits."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import CONSTANTS, Instruction, Operand
from hpcepi.models.language.syntax import Node
from hpcepi.models.language.writer import Writer

# Operands are NumPy's floats, which give inf and NaN where Python's would raise.
_MEANINGS: dict[Operation, Callable[..., Any]] = {
    Operation.COPY: float,
    Operation.ADD: operator.add,
    Operation.SUBTRACT: operator.sub,
    Operation.MULTIPLY: operator.mul,
    Operation.DIVIDE: operator.truediv,
    Operation.REMAINDER: operator.mod,
    Operation.NEGATE: operator.neg,
    Operation.BELOW: operator.lt,
    Operation.AT_MOST: operator.le,
    Operation.EQUAL: operator.eq,
    Operation.UNEQUAL: operator.ne,
    Operation.AND: lambda a, b: a != 0 and b != 0,
    Operation.OR: lambda a, b: a != 0 or b != 0,
    Operation.CHOOSE: lambda condition, a, b: a if condition != 0 else b,
    Operation.LARGER: lambda a, b: a if a > b or math.isnan(a) else b,
    Operation.SMALLER: lambda a, b: a if a < b or math.isnan(a) else b,
    Operation.ABS: abs,
    Operation.SQRT: np.sqrt,
    Operation.FLOOR: np.floor,
    Operation.CEIL: np.ceil,
    Operation.ROUND: np.rint,
    Operation.SIN: lambda x: math.sin(x) if math.isfinite(x) else math.nan,
    Operation.COS: lambda x: math.cos(x) if math.isfinite(x) else math.nan,
    Operation.TAN: lambda x: math.tan(x) if math.isfinite(x) else math.nan,
}


def evaluate(instructions: Iterable[Instruction], cells: dict[Any, float]) -> None:
    """Add the results to `cells`. The instructions are those that a `Writer` makes of expressions."""
    with np.errstate(all="ignore"):
        for operation, target, operands in instructions:
            numbers = [np.float64(value_of(operand, cells)) for operand in operands]
            cells[target] = float(_meaning_of(operation)(*numbers))


def evaluate_constant(expression: Node) -> float:
    """Work out an expression that names nothing."""
    writer = Writer()
    writer.begin(CONSTANTS)
    result = writer.value(expression, {})
    cells: dict[Any, float] = {}
    evaluate(writer.stages[CONSTANTS], cells)
    return value_of(result, cells)


def value_of(operand: Operand, cells: dict[Any, float]) -> float:
    return cells[operand] if isinstance(operand, str) else operand


def _meaning_of(operation: Operation) -> Callable[..., Any]:
    if operation in _MEANINGS:
        return _MEANINGS[operation]
    from hpcepi.models.functions import PORTABLE  # this loads numba, which most settings do without

    return PORTABLE[operation.name.lower()]
