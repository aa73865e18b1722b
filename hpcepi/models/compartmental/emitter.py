"""From a parsed expression to source code. Only our own variable names and checked numbers ever reach that code."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from hpcepi.models.compartmental.syntax import COMPARISONS, Node

_PAIRWISE = {"max": "larger", "min": "smaller"}


@dataclass(frozen=True)
class Emitter:
    constants: Mapping[str, str]  # the variables of the names that hold for a whole point
    variables: Mapping[str | Node, str] = field(default_factory=dict)  # of the other names, and of aggregates
    hoisted: dict[str, str] | None = None  # collects what need be worked out only once

    def given(self, variables: Mapping[str | Node, str]) -> "Emitter":
        return replace(self, variables={**self.variables, **variables})

    def is_constant(self, node: Node) -> bool:
        return not any(
            part.kind == "aggregate" or (part.kind == "name" and part.word in self.variables) for part in node.walk()
        )

    def value(self, node: Node) -> str:
        if node.operands and self.hoisted is not None and self.is_constant(node):
            return self.hoisted.setdefault(replace(self, hoisted=None).value(node), f"fixed{len(self.hoisted)}")
        match node.kind:
            case "number":
                return node.word
            case "name":
                return self.variables.get(node.word) or self.constants.get(node.word) or repr(math.pi)
            case "aggregate":
                return self.variables[node]
            case "negative":
                return f"(-{self.value(node.operands[0])})"
            case "sum" | "%":
                return "(" + (" + " if node.kind == "sum" else " % ").join(map(self.value, node.operands)) + ")"
            case "product":
                return "(" + "".join(map(self._factor, node.operands)).removeprefix(" * ") + ")"
            case "if":
                condition, then, otherwise = node.operands
                return f"({self.value(then)} if {self.condition(condition)} else {self.value(otherwise)})"
            case "call" if node.word in _PAIRWISE:
                return _paired(_PAIRWISE[node.word], [*map(self.value, node.operands)])
            case "call":
                return f"{node.word}({', '.join(map(self.value, node.operands))})"
        return f"({self.condition(node)} * 1.0)"

    def _factor(self, node: Node) -> str:
        return f" / {self.value(node.operands[0])}" if node.kind == "divisor" else f" * {self.value(node)}"

    def condition(self, node: Node) -> str:
        if node.kind in COMPARISONS:
            return "(" + f" {node.kind} ".join(map(self.value, node.operands)) + ")"
        if node.kind in ("and", "or"):
            return "(" + (" & " if node.kind == "and" else " | ").join(map(self.condition, node.operands)) + ")"
        return f"(not {self.condition(node.operands[0])})" if node.kind == "not" else f"({self.value(node)} != 0.0)"

    def rate(self, node: Node) -> str:
        """As `value`, with a product's constant factors gathered into one, which takes divisions out of the loop."""
        if node.kind != "product":
            return self.value(node)
        fixed = [factor for factor in node.operands if self.is_constant(factor)]
        gathered = [Node("product", operands=(Node("number", "1.0"), *fixed))] if fixed else []
        return self.value(Node("product", operands=(*gathered, *(f for f in node.operands if not self.is_constant(f)))))


def _paired(function: str, arguments: list[str]) -> str:
    half = len(arguments) // 2
    return (
        f"{function}({_paired(function, arguments[:half])}, {_paired(function, arguments[half:])})"
        if half
        else arguments[0]
    )
