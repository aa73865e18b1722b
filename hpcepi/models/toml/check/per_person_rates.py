"""A rate written for one person, as in a textbook, where hpcepi expects the events of the whole compartment."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hpcepi.design.parameters import Values
from hpcepi.models.toml.check.settings import Settings
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.flows import Flow
from hpcepi.models.toml.parse.syntax import COMPARISONS, Node

_MOST_MOVES_A_DAY = 100  # of one person


def ignores_source(flow: Flow, source: str, model: Description) -> bool:
    """Whether the flow takes single people from this compartment, at a rate that does not depend on its size."""
    return flow.rate is not None and flow.taken == {source: 1} and source not in _state_in(flow, model)


def question(flow: Flow, source: str) -> str:
    assert flow.rate
    if flow.rate.kind in ("sum", "if") or "%" in flow.written:
        meant = f"({flow.written}) * {source}"
    elif flow.rate.kind == "product" and re.match(r"1(\.0*)? ?/", flow.written):
        meant = f"{source} / {flow.written.partition('/')[2].strip()}"
    else:
        meant = f"{flow.written} * {source}"
    return f'A rate counts the events a day in the whole compartment, not for each person. Did you mean "{meant}"?'


def warn_of_rates(model: Description, points: Sequence[Values]) -> Iterator[str]:
    """`points` are some of the study's. A fixed number a day is often meant, so a warning needs a further sign."""
    for name, flow in model.flows.items():
        for source in flow.taken:
            if _is_force_of_infection(flow, source, model) or _seems_meant_for_one(flow, source, model, points):
                yield (
                    f'[model.flows] {name} takes "{flow.written}" people a day from {source} at every point, however '
                    f"many it holds. {question(flow, source)} If not, make it stop when {source} is empty."
                )


def warn_of_moves(model: Description, point: Values) -> Iterator[str]:
    """Warn of a move whose rate seems to count all who move, since it must be per capita."""
    if not model.moves:
        return
    fastest = Settings(model).at(point).fastest_moves
    for name, move in model.moves.items():
        uses = _find_uses(move.rate, model)
        if fastest.get(name, 0) > _MOST_MOVES_A_DAY:
            sign = f"it comes to {fastest[name]:,.0f} at point 0"
        elif len(move.compartments) == 1 and move.compartments[0] in uses.above - uses.below:
            sign = f"it grows with {move.compartments[0]} at every point"
        else:
            continue
        yield (
            f"[model.moves] {name}: a move's rate is for each person a day, unlike a flow's, but {sign}. If it counts "
            "all who move, divide it by the people there."
        )


def _seems_meant_for_one(flow: Flow, source: str, model: Description, points: Sequence[Values]) -> bool:
    if not ignores_source(flow, source, model):
        return False
    return _never_follows_size(source, model) or _is_like_a_chance(flow, source, model, points)


def _state_in(flow: Flow, model: Description) -> set[str]:
    """The compartments that its rate depends on."""
    names = model.definitions.names_read(flow.rate) if flow.rate else {flow.source}
    return names & model.compartments.keys()


def _exits(source: str, model: Description) -> list[Flow]:
    return [flow for flow in model.flows.values() if flow.change.get(source, 0) < 0]


def _never_follows_size(source: str, model: Description) -> bool:
    """A compartment that fills, and that only empties at fixed rates."""
    fills = any(flow.change.get(source, 0) > 0 or source in flow.shares for flow in model.flows.values())
    return fills and not any(_state_in(flow, model) for flow in _exits(source, model))


def _is_like_a_chance(flow: Flow, source: str, model: Description, points: Sequence[Values]) -> bool:
    """Less than one person a day. That is usual only for infections from outside, beside those from within."""
    assert flow.rate
    for other in _exits(source, model):
        infectious = _state_in(other, model) - {source}
        if infectious and (other.change == flow.change or infectious & flow.change.keys()):
            return False
    largest = max(_largest(flow.rate, _known_at(point, flow.rate, model)) for point in points)
    return 0 < largest < 1


def _known_at(point: Values, rate: Node, model: Description) -> Values:
    """Roughly the most that each name in a rate comes to, with every switch on."""
    known = {**point, **dict.fromkeys(model.switches, 1.0)}
    for name in model.definitions.needed_by(rate):
        known[name] = _largest(model.definitions.expressions[name], known)
    return known


def _largest(rate: Node, known: Values) -> float:
    """Roughly the most that a simple rate comes to. Infinite if that cannot be told."""
    parts = [_largest(operand, known) for operand in rate.operands]
    match rate.kind:
        case "number":
            return float(rate.word)
        case "name":
            return known.get(rate.word, math.inf)
        case "each":
            return parts[0]
        case "if":
            return max(parts[1:])
        case kind if kind in (*COMPARISONS, "is"):
            return 1.0
        case _ if math.inf in parts:
            return math.inf
        case "sum":
            return sum(parts)
        case "negative":
            return -parts[0]
        case "product":
            return math.prod(parts)
        case "divisor" if parts[0]:
            return 1 / parts[0]
    return math.inf


def _is_force_of_infection(flow: Flow, source: str, model: Description) -> bool:
    """Whether the rate is a force of infection such as beta * I / N, where N holds the source or gives first sizes."""
    if flow.rate is None or flow.taken != {source: 1}:
        return False
    uses = _find_uses(flow.rate, model)
    if source in uses.above | uses.tested:
        return False
    sizes = {source}.union(*(first.names() for first in model.compartments.values()))
    return bool(uses.above.intersection(model.compartments) and uses.below & sizes)


class _Uses(NamedTuple):
    """The names that a rate rests on."""

    above: set[str]
    below: set[str]  # in a divisor
    tested: set[str]  # in a comparison


def _find_uses(rate: Node, model: Description) -> _Uses:
    definitions = model.definitions
    uses = _Uses(set(), set(), set())
    waiting = [rate]
    while waiting:
        node = waiting.pop()
        if node.kind == "divisor":
            uses.below.update(definitions.names_read(node))
        elif node.kind in COMPARISONS:
            uses.tested.update(definitions.names_read(node))
        elif node.kind != "name":
            waiting.extend(node.operands)
        elif node.word not in uses.above:
            uses.above.add(node.word)
            waiting += [definitions.expressions[node.word]] if node.word in definitions else []
    return uses
