"""A rate that is meant to act at one instant, as in "10 if t == 30 else 0". That has no length, so it never does."""

from collections.abc import Iterator

from hpcepi.models.language.description import Description
from hpcepi.models.language.spelling import spell
from hpcepi.models.language.syntax import COMPARISONS, Node

_STEPWISE_FUNCTIONS = ("floor", "ceil", "round", "min", "max")  # each can hold one value for a while


def warn_of_instants(model: Description) -> Iterator[str]:
    definitions = model.definitions
    for name, expressions in model.rates().items():
        trees = [*expressions, *(definitions.expressions[used] for used in definitions.needed_by(expressions))]
        tests = [node for tree in trees for node in tree.walk() if _holds_for_an_instant(node, model)]
        if tests:
            table = "flows" if name in model.flows else "moves"
            yield (
                f"[model.{table}] {name}: `{spell(tests[0])}` never holds in a rate, at any point, since time runs on "
                "between the days. For people who come or go at one moment, write an event under [model.events], such "
                'as { at = 30, every = 7, to = "I", count = 10 }. For a rate that lasts a day, write a window, such as '
                "`30 <= t < 31` or `t % 7 < 1`."
            )


def _holds_for_an_instant(node: Node, model: Description) -> bool:
    if node.kind != "==":
        return False
    left, right = (_runs_with_time(side, model) for side in node.operands)
    return left != right


def _runs_with_time(node: Node, model: Description) -> bool:
    node = model.definitions.behind(node)
    if node.kind == "name":
        return node.word == "t"
    if node.kind in (*COMPARISONS, "and", "or", "not", "if", "input") or node.word in _STEPWISE_FUNCTIONS:
        return False
    running = [operand for operand in node.operands if _runs_with_time(operand, model)]
    return len(running) == 1  # two may cancel, as in t - t % 1
