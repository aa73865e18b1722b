"""Parts of a model that are meant to act, but never can."""

from collections.abc import Iterator

from hpcepi.inputs.values import show
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.syntax import COMPARISONS, Node
from hpcepi.models.toml.parse.unparsing import spell

_STEPWISE_FUNCTIONS = ("floor", "ceil", "round", "min", "max")  # each can hold one value for a while


def warn_of_idle_parts(model: Description) -> Iterator[str]:
    yield from _instants(model)
    yield from _late_events(model)
    yield from _positions_beyond_last(model)


def _late_events(model: Description) -> Iterator[str]:
    """A day that is a parameter gets no warning, since a late one is a way to leave the event out."""
    for name, event in model.events.items():
        if not event.times or any(day.kind != "number" for day in [*event.times, model.days]):
            continue
        first = min(float(day.word) for day in event.times)
        if first > float(model.days.word):
            yield (
                f"[model.events] {name} never happens, at any point: it is due on day {show(first)}, and the last day "
                f"is {spell(model.days)}. Check `at`, or raise days."
            )


def _positions_beyond_last(model: Description) -> Iterator[str]:
    """Such as index(age) >= 60."""
    nodes = dict.fromkeys(node for expression in model.expressions() for node in expression.walk())
    for test in (node for node in nodes if node.kind in COMPARISONS):
        index, bound = test.operands
        if index.kind != "index" or bound.kind != "number":
            continue
        last = model.strata.axes[index.word].size - 1
        if float(bound.word) > last + (test.kind == "<"):
            yield (
                f"`{spell(test)}` is the same for every label, at every point, since index({index.word}) is a label's "
                f"position, from 0 to {last}. Compare it with one of those."
            )


def _instants(model: Description) -> Iterator[str]:
    """Such as "10 if t == 30 else 0". An instant has no length."""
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
