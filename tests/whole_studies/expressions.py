"""The manual's expressions, worked out on arrays [run, age, town]. An axis that is not used has length 1."""

import ast
import operator
from functools import cache

import numpy as np

AXES = {"age": 1, "town": 2}


class Matrix:
    def __init__(self, stratum, numbers):
        self.axis = AXES[stratum]
        self.numbers = np.array(numbers, float)

    def times(self, vector, is_on_left):
        numbers = self.numbers if is_on_left else self.numbers.T
        return np.moveaxis(np.tensordot(numbers, vector, (1, self.axis)), 0, self.axis)


def along(stratum, numbers):
    return np.moveaxis(np.array(numbers, float).reshape(-1, 1, 1), 0, AXES[stratum])


def _divide(above, below):
    """As in a rate, where an empty group infects nobody."""
    return np.where((above == 0) & (below == 0), 0.0, above / np.where(below == 0, np.nan, below))


_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divide,
    ast.Lt: operator.lt,
    ast.Gt: operator.gt,
    ast.Eq: operator.eq,
}


@cache
def parse(text):
    return ast.parse(str(text), mode="eval").body


def names_in(text):
    return {node.id for node in ast.walk(parse(text)) if isinstance(node, ast.Name)}


def evaluate(node, look_up, shape, call=None):
    """`look_up` gives the value of a name, and `call` that of a function which is not known here."""

    def value(node):
        match node:
            case ast.Constant(number):
                return np.full((1, 1, 1), float(number))
            case ast.Name(name):
                return look_up(name)
            case ast.BinOp(left, ast.MatMult(), right):
                left, right = value(left), value(right)
                return left.times(right, True) if isinstance(left, Matrix) else right.times(left, False)
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return 1.0 * _OPERATORS[type(sign)](value(left), value(right))
            case ast.IfExp(condition, if_true, if_false):
                return np.where(value(condition), value(if_true), value(if_false))
            case ast.Call(ast.Name("sum"), [inner, *strata]):
                axes = tuple(AXES[stratum.id] for stratum in strata) or (1, 2)
                return value(inner).sum(axes, keepdims=True)
            case ast.Call(ast.Name("each"), [inner]):
                return value(inner) + np.zeros((1, *shape))
            case ast.Call(ast.Name("index"), [ast.Name(stratum)]):
                return along(stratum, range(shape[AXES[stratum] - 1]))
            case ast.Call(ast.Name("cos"), [inner]):
                return np.cos(value(inner))
        return call(node)

    return value(node)
