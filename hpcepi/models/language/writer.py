"""Writing instructions, from a user's parsed expressions and from the formulas of a method.

Floating-point arithmetic depends on its order, so the order here is part of a study's bits.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import count
from typing import Any

from hpcepi.models.language.definitions import Definitions
from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import TEMPORARY, Fault, Instruction, Operand
from hpcepi.models.language.syntax import Node, parse

Scope = Mapping[Any, Operand]  # what each name stands for, and in an outcome each aggregate's node

_OF_TWO = {
    "%": Operation.REMAINDER,
    "<": Operation.BELOW,
    "<=": Operation.AT_MOST,
    "==": Operation.EQUAL,
    "!=": Operation.UNEQUAL,
}
_TURNED_ROUND = {">": Operation.BELOW, ">=": Operation.AT_MOST}
_CONNECTIVES = {"and": Operation.AND, "or": Operation.OR}
_EXTREMES = {"max": Operation.LARGER, "min": Operation.SMALLER}

_parse_formula = cache(parse)


class Writer:
    """Each method adds instructions to the stage that was begun last. One that returns an operand gives its result."""

    def __init__(self) -> None:
        self.stages: dict[str, list[Instruction]] = {}
        self._stage: list[Instruction] = []
        self._numbers = count(1)

    def begin(self, stage: str) -> None:
        """Turn to a stage. If it has instructions already, new ones follow them."""
        self._stage = self.stages.setdefault(stage, [])

    def apply(self, operation: Operation, *operands: Operand) -> str:
        result = f"{TEMPORARY}{next(self._numbers)}"
        self._stage.append(Instruction(operation, result, operands))
        return result

    def set(self, cell: str, value: Operand) -> None:
        self._stage.append(Instruction(Operation.COPY, cell, (value,)))

    def require_at_most(self, value: Operand, limit: Operand, fault: Fault) -> None:
        """A run fails here unless the value is at most the limit. NaN fails too."""
        self._stage.append(Instruction(Operation.REQUIRE_AT_MOST, fault, (value, limit)))

    def require_below(self, value: Operand, limit: Operand, fault: Fault) -> None:
        self._stage.append(Instruction(Operation.REQUIRE_BELOW, fault, (value, limit)))

    def formula(self, text: str, **operands: Operand) -> Operand:
        """Write one of hpcepi's own expressions. It may also name `nan`."""
        return self.value(_parse_formula(text), {"nan": math.nan, **operands})

    def sum_of(self, terms: Iterable[Operand]) -> Operand:
        """Add at least one term, from left to right."""
        first, *others = terms
        return self.add_terms(first, [(1, term) for term in others])

    def add_terms(self, total: Operand, terms: Iterable[tuple[int, Operand]]) -> Operand:
        """Add whole multiples of terms to a total, from left to right."""
        for multiple, term in terms:
            operation = Operation.ADD if multiple > 0 else Operation.SUBTRACT
            total = self.apply(operation, total, self.multiple_of(abs(multiple), term))
        return total

    def multiple_of(self, multiple: int, term: Operand) -> Operand:
        if multiple == 1:
            return term
        return self.apply(Operation.MULTIPLY, float(multiple), term)

    def define(
        self, definitions: Definitions, names: Iterable[str], scope: Scope, *, in_own_cells: bool = False
    ) -> Scope:
        """Work out those of the defined names that the scope lacks, in this order. Returns the scope with them."""
        wider = dict(scope)
        for name in names:
            if name in wider:
                continue
            wider[name] = self.value(definitions.expressions[name], wider)
            if in_own_cells:
                self.set(name, wider[name])
                wider[name] = name
        return wider

    def value(self, node: Node, scope: Scope) -> Operand:
        match node.kind:
            case "number":
                return float(node.word)
            case "name" if node.word == "pi":
                return scope.get("pi", math.pi)  # a user may have a pi of their own
            case "name":
                return scope[node.word]
            case "aggregate":
                return scope[node]
            case "sum":
                return self._chain(node, scope, Operation.ADD, inverse=("negative", Operation.SUBTRACT))
            case "product":
                return self._chain(node, scope, Operation.MULTIPLY, inverse=("divisor", Operation.DIVIDE))
        operands = [self.value(operand, scope) for operand in node.operands]
        if node.kind == "call":
            return self._call(node.word, operands)
        return self._operator(node.kind, operands)

    def _chain(self, node: Node, scope: Scope, usual: Operation, inverse: tuple[str, Operation]) -> Operand:
        """A sum or a product. An operand of the inverse's kind is subtracted, or divides."""
        inverse_kind, inverse_operation = inverse
        first, *others = node.operands
        result = self.value(first, scope)
        for operand in others:
            if operand.kind == inverse_kind:
                result = self.apply(inverse_operation, result, self.value(operand.operands[0], scope))
            else:
                result = self.apply(usual, result, self.value(operand, scope))
        return result

    def _call(self, function: str, arguments: list[Operand]) -> Operand:
        if function not in _EXTREMES:
            return self.apply(Operation[function.upper()], *arguments)
        half = len(arguments) // 2
        if half == 0:
            return arguments[0]
        of_first_half = self._call(function, arguments[:half])
        of_second_half = self._call(function, arguments[half:])
        return self.apply(_EXTREMES[function], of_first_half, of_second_half)

    def _operator(self, kind: str, operands: list[Operand]) -> Operand:
        if kind in _OF_TWO:
            return self.apply(_OF_TWO[kind], *operands)
        if kind in _TURNED_ROUND:
            return self.apply(_TURNED_ROUND[kind], *reversed(operands))
        if kind in _CONNECTIVES:
            result, *others = operands
            for operand in others:
                result = self.apply(_CONNECTIVES[kind], result, operand)
            return result
        if kind == "negative":
            return self.apply(Operation.NEGATE, *operands)
        if kind == "not":
            return self.apply(Operation.EQUAL, *operands, 0.0)

        condition, if_true, if_false = operands
        if isinstance(condition, float):
            return if_true if condition else if_false
        return self.apply(Operation.CHOOSE, condition, if_true, if_false)
