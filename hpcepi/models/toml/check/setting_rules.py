"""The expressions of a model that follow from its parameters alone, each with what its value must be."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hpcepi.models.interface import MOST_DAYS, MOST_PEOPLE
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.flows import MOST_STAGES, Flow
from hpcepi.models.toml.parse.syntax import Node, named

_SHORTEST_STEP = 1e-5
_SHORTEST_STAY = 1e-9
_ABOUT_SHAPE = "The shape is (mean / sd)², so sd lies from a tenth of the mean to the mean. For less, use `exactly`."


class Rule(NamedTuple):
    place: str
    expression: Node
    least: float = 0
    most: float = math.inf
    is_whole: bool = False
    may_be_rounded: bool = False  # whether a value a hair outside its range is taken as the limit
    is_in_rate: bool = False  # where 0 / 0 is 0
    advice: str = ""


def list_rules(model: Description) -> Iterator[Rule]:
    for name in model.definitions.needed_by(*model.expressions()):
        if name in model.derived:
            yield Rule(f"[parameters] {name}", named(name), least=-math.inf)
    yield Rule("[model] days", model.days, least=1, most=MOST_DAYS, is_whole=True)
    yield Rule("[model] step", model.step, least=_SHORTEST_STEP, most=1)
    for name, size in model.compartments.items():
        place = f"[model.compartments] {name}"
        yield Rule(place, size, most=MOST_PEOPLE, is_whole=model.method != "ode", may_be_rounded=True)
    for name, noise in model.noise.items():
        yield Rule(f"the noisy parameter {name}", named(name))
        yield Rule(f"[model.noise] {name} sigma", noise.sigma)
        yield Rule(f"[model.noise] {name} nu", noise.nu)
    for name, switch in model.switches.items():
        if switch.at_least:
            yield Rule(f"[model.switches] {name} at_least", switch.at_least)
    for place, days in list_days_of_outcomes(model):
        yield from (Rule(place, day, most=MOST_DAYS, is_whole=True) for day in days)
    for name, entry in model.inputs.items():
        yield from (Rule(f"[model.inputs] {name} days", day, least=-math.inf) for day in entry.days)

    may_change = [rule for name, flow in model.flows.items() for rule in _of_flow(f"[model.flows] {name}", flow)]
    may_change += [Rule(f"[model.moves] {name} rate", move.rate, is_in_rate=True) for name, move in model.moves.items()]
    may_change += _of_events(model)
    yield from (rule for rule in may_change if model.is_setting(rule.expression, with_noise=True))


def _of_flow(place: str, flow: Flow) -> Iterator[Rule]:
    if flow.is_delay:
        yield Rule(f"{place} stay exactly", flow.expression, least=_SHORTEST_STAY, most=MOST_DAYS)
    elif flow.mean:
        yield Rule(f"{place} stay mean", flow.mean, least=_SHORTEST_STAY)
    if isinstance(flow.shape, Node):
        yield Rule(f"{place} stay shape", flow.shape, 1, MOST_STAGES, may_be_rounded=True, advice=_ABOUT_SHAPE)
    for branch, share in flow.shares.items():
        yield Rule(f"{place} shares {branch}", share, most=1, may_be_rounded=True, is_in_rate=True)
    if flow.shares:
        total = Node("sum", operands=tuple(flow.shares.values()))
        yield Rule(f"{place} shares, added up", total, least=1, most=1, may_be_rounded=True, is_in_rate=True)


def _of_events(model: Description) -> Iterator[Rule]:
    for name, event in model.events.items():
        place = f"[model.events] {name}"
        yield from (Rule(f"{place} at", time, advice="A run begins on day 0.") for time in event.times)
        if event.every:
            yield Rule(f"{place} every", event.every, least=_SHORTEST_STEP)
        if event.share:
            yield Rule(f"{place} share", event.share, most=1, may_be_rounded=True)
        if event.count:
            yield Rule(f"{place} count", event.count, most=MOST_PEOPLE, may_be_rounded=True)
        for compartment, size in event.sizes.items():
            yield Rule(f"{place} set {compartment}", size, most=MOST_PEOPLE, may_be_rounded=True)


def list_days_of_outcomes(model: Description) -> list[tuple[str, list[Node]]]:
    """For each at(…) and each total(…) over a span, its place and its days."""
    found = []
    for name, outcome in model.outcomes.items():
        for node in outcome.find("aggregate"):
            if len(node.operands) > 1:
                found.append((f"[model.outcomes] {name}, a day of {node.word}(…)", list(node.operands[1:])))
    return found
