"""Names that stand for expressions: derived parameters, and the model's values."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from hpcepi.errors import InputError
from hpcepi.models.toml.parse.syntax import Node, number


class Definitions:
    """`places` says where each is written, for messages. Raises InputError if some are defined in a circle."""

    def __init__(self, expressions: Mapping[str, Node], places: Mapping[str, str]) -> None:
        names = sorted(expressions)  # so that the written order never matters
        needs = {name: sorted(expressions[name].names() & expressions.keys()) for name in names}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            chain = ", which uses ".join(circle[1:])
            raise InputError(
                f"{places[circle[0]]}: it is defined in a circle: {circle[0]} uses {chain}. Give one of them a number, "
                "or an expression without the others."
            ) from None

        self.expressions = {name: expressions[name] for name in order}  # each after all that it uses
        self._names_behind: dict[str, set[str]] = {}
        self._dividing: set[str] = set()
        for name, expression in self.expressions.items():
            self._names_behind[name] = self.names_read(expression)
            if self.divides(expression):
                self._dividing.add(name)

    def __contains__(self, name: str) -> bool:
        return name in self.expressions

    def names_read(self, expression: Node) -> set[str]:
        """The names in an expression, and all that those rest on."""
        names = expression.names()
        return names.union(*(self._names_behind.get(name, ()) for name in names))

    def divides(self, expression: Node) -> bool:
        """Tell whether an expression, or one that it rests on, divides by something that may be 0."""
        return any(map(may_divide_by_zero, expression.walk())) or not self._dividing.isdisjoint(expression.names())

    def divides_by(self, expression: Node, names: Iterable[str]) -> bool:
        """Tell whether any of these names goes into a divisor of an expression, or of one that it rests on."""
        trees = [expression, *(self.expressions[name] for name in self.needed_by([expression]))]
        divisors = [node for tree in trees for node in tree.walk() if node.kind == "divisor"]
        return not set().union(*map(self.names_read, divisors)).isdisjoint(names)

    def needed_by(self, expressions: Iterable[Node]) -> list[str]:
        """The defined names that these rest on, in an order in which they can be worked out."""
        names = set().union(*map(self.names_read, expressions))
        return [name for name in self.expressions if name in names]

    def behind(self, expression: Node) -> Node:
        """What an expression stands for if it is only a defined name, and else the expression itself."""
        while expression.kind == "name" and expression.word in self.expressions:
            expression = self.expressions[expression.word]
        return expression


def may_divide_by_zero(factor: Node) -> bool:
    return factor.kind == "divisor" and (factor.operands[0].kind != "number" or factor.operands[0] == number(0))
