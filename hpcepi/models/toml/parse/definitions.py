"""Names that stand for expressions, in the order of their use: derived parameters, values and switches."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from hpcepi.errors import InputError
from hpcepi.inputs.toml import Section
from hpcepi.models.toml.parse.expressions import ExpressionReader
from hpcepi.models.toml.parse.syntax import Node, number


class Definitions:
    """Named expressions in topological order. `places` locates each, for the InputError that a cycle raises."""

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

    def names_read(self, *expressions: Node | None) -> set[str]:
        """The names in these expressions, and all that those rest on."""
        names = {name for expression in expressions if expression for name in expression.names()}
        return names.union(*(self._names_behind.get(name, ()) for name in names))

    def nodes_read(self, *expressions: Node) -> list[Node]:
        """The nodes of these expressions, and then those of the definitions that they rest on."""
        trees = [*expressions, *(self.expressions[name] for name in self.needed_by(*expressions))]
        return [node for tree in trees for node in tree.walk()]

    def divides(self, expression: Node) -> bool:
        """Tell whether an expression, or one that it rests on, divides by something that may be 0."""
        return any(map(may_divide_by_zero, expression.walk())) or not self._dividing.isdisjoint(expression.names())

    def divides_by(self, expression: Node, names: Iterable[str]) -> bool:
        """Tell whether any of these names goes into a divisor of an expression, or of one that it rests on."""
        divisors = [node for node in self.nodes_read(expression) if node.kind == "divisor"]
        return not self.names_read(*divisors).isdisjoint(names)

    def needed_by(self, *expressions: Node) -> list[str]:
        """The defined names that these rest on, in topological order."""
        names = self.names_read(*expressions)
        return [name for name in self.expressions if name in names]

    def behind(self, expression: Node) -> Node:
        """What an expression stands for if it is only a defined name, and else the expression itself."""
        while expression.kind == "name" and expression.word in self.expressions:
            expression = self.expressions[expression.word]
        return expression


def may_divide_by_zero(factor: Node) -> bool:
    return factor.kind == "divisor" and (factor.operands[0].kind != "number" or factor.operands[0] == number(0))


class Switch(NamedTuple):
    on: Node
    off: Node
    at_least: Node | None  # days


def read_switch(switches: Section, name: str, read: ExpressionReader) -> Switch:
    switch = switches.section(name, ("on", "off", "at_least"))
    on = read.condition(switch, "on")
    off = read.condition(switch, "off", default=number(0))
    return Switch(on, off, read.setting(switch, "at_least", default=None))


def order_of_updates(switches: Mapping[str, Switch], definitions: Definitions) -> list[str]:
    """A switch comes after those that it names. Those that name each other, even in a circle, keep their order."""
    named = {name: definitions.names_read(switch.on, switch.off) & switches.keys() for name, switch in switches.items()}
    behind = {name: _reached_from(name, named) for name in switches}

    order: dict[str, None] = {}
    for name in switches:
        # All that it rests on comes now. A switch rests on more than those that it names, unless they form a circle.
        needed = [other for other in switches if other in behind[name] and other not in order]
        order |= dict.fromkeys(sorted(needed, key=lambda other: len(behind[other])))
    return list(order)


def _reached_from(name: str, named: Mapping[str, set[str]]) -> set[str]:
    """The switch itself, and all that it rests on."""
    reached = {name}
    waiting = [name]
    while waiting:
        new = named[waiting.pop()] - reached
        reached |= new
        waiting.extend(new)
    return reached
