"""What the operations on single cells mean, for NumPy's numbers and arrays. The kernels give the same bits."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hpcepi.models.toml.lower.operations import Operation


def _of_finite(function: Callable[[float], float]) -> Callable[..., Any]:
    return np.vectorize(lambda x: function(x) if math.isfinite(x) else math.nan, [float])


_MEANINGS: dict[Operation, Callable[..., Any]] = {
    Operation.COPY: np.positive,
    Operation.ADD: np.add,
    Operation.SUBTRACT: np.subtract,
    Operation.MULTIPLY: np.multiply,
    Operation.DIVIDE: np.divide,
    Operation.DIVIDE_OR_ZERO: lambda a, b: np.where((a == 0) & (b == 0), 0.0, a / b),
    Operation.REMAINDER: np.mod,
    Operation.NEGATE: np.negative,
    Operation.BELOW: np.less,
    Operation.AT_MOST: np.less_equal,
    Operation.EQUAL: np.equal,
    Operation.UNEQUAL: np.not_equal,
    Operation.AND: np.logical_and,
    Operation.OR: np.logical_or,
    Operation.CHOOSE: np.where,
    Operation.OR_ABOVE: lambda a, b, c: np.where(a <= b, c, 1.0),
    Operation.LARGER: lambda a, b: np.where((a > b) | np.isnan(a), a, b),
    Operation.SMALLER: lambda a, b: np.where((a < b) | np.isnan(a), a, b),
    Operation.ABS: np.abs,
    Operation.SQRT: np.sqrt,
    Operation.FLOOR: np.floor,
    Operation.CEIL: np.ceil,
    Operation.ROUND: np.rint,
    Operation.SIN: _of_finite(math.sin),
    Operation.COS: _of_finite(math.cos),
    Operation.TAN: _of_finite(math.tan),
}


@cache
def meaning_of(operation: Operation, in_bulk: bool = False) -> Callable[..., Any]:
    """Return an element-wise operation as a function of NumPy's numbers and arrays. The kernels give the same bits."""
    if operation in _MEANINGS:
        return _MEANINGS[operation]
    from hpcepi.models.toml.lanes.functions import IN_BULK, PORTABLE  # loads numba, which most settings do without

    name = operation.name.lower()
    if in_bulk and name in IN_BULK:
        return IN_BULK[name]
    return np.vectorize(lambda *numbers: PORTABLE[name](*map(np.float64, numbers)), [float])
