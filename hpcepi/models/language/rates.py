"""The stage that works out the rate of each flow and move, and from those the rate of each channel.

In a rate, 0 / 0 is 0 wherever the rate would otherwise be NaN. Mostly that is simply a matter of dividing in this way
throughout. It is not if a quotient decides a condition, or if a constant divisor is 0 and has been moved to the front.
Such a rate is worked out in both ways.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcepi.models.language.definitions import may_divide_by_zero
from hpcepi.models.language.draft import Draft
from hpcepi.models.language.flows import Flow, Move
from hpcepi.models.language.network import Channel
from hpcepi.models.language.operations import RELATIVE_ROUNDING, ROUNDING, Operation
from hpcepi.models.language.program import RATES, Branch, Operand, Part, rate_cell
from hpcepi.models.language.shapes import joined, matrix_axis
from hpcepi.models.language.stays import scope_for_rates, share_ending, write_shares, write_stages
from hpcepi.models.language.syntax import COMPARISONS, Node, number
from hpcepi.models.language.writer import Scope

MEND_RATES = "mend rates"

_HAS_ZERO_DIVISOR = "run.has_zero_divisor"
_TESTS = (*COMPARISONS, "and", "or", "not")


class Rates(NamedTuple):
    cells: dict[Channel, str]
    parts: list[Part]


def write_rates(draft: Draft, time: str) -> Rates:
    """`time` is the cell that `t` stands for.

    With whole people, a flow whose rate makes no sense always gives a channel a rate that is negative or NaN. So a
    method needs to check only those.
    """
    model = draft.model
    draft.begin(RATES)
    plain = {**draft.during_run, "t": time}
    lenient = scope_for_rates(draft, plain)
    needed = model.definitions.needed_by(node for nodes in model.rates().values() for node in nodes)
    with draft.zero_over_zero_as_zero():
        for name in needed:
            lenient = draft.define(model.definitions, [name], lenient, in_own_cells=name in model.changing_values)

    cells: dict[Channel, str] = {}
    for name, flow in model.flows.items():
        cells |= _write_flow(draft, name, _write_expression(draft, flow.expression, plain, lenient, flow), lenient)
    for name, move in model.moves.items():
        cells |= _write_move(draft, name, move, _write_expression(draft, move.rate, plain, lenient))

    divisors = {name: _moved_divisors(draft, flow) for name, flow in model.flows.items()}
    if not any(divisors.values()):
        return Rates(cells, [RATES])
    draft.begin(MEND_RATES)
    distinct = dict.fromkeys(divisor for some in divisors.values() for divisor in some)
    with draft.zero_over_zero_as_zero():
        are_zero = [draft.formula("x == 0", x=draft.value(divisor, lenient)) for divisor in distinct]
    draft.set(_HAS_ZERO_DIVISOR, draft.any_of(are_zero))
    for name, flow in model.flows.items():
        if divisors[name]:
            _write_flow(draft, name, _in_both_ways(draft, flow.expression, plain, lenient, flow), lenient)
    return Rates(cells, [RATES, Branch(_HAS_ZERO_DIVISOR, [MEND_RATES])])


def require_sound(draft: Draft, rates: Iterable[Operand], total: Operand) -> list[tuple[Operand, Operand]]:
    """The limits that keep rates from being negative by more than rounding, as (1 - 0.9 - 0.1) * I is."""
    least = draft.formula("lowest - share * total", lowest=-ROUNDING, share=RELATIVE_ROUNDING, total=total)
    return [(least if draft.shape_of(rate) == draft.shape_of(least) else -ROUNDING, rate) for rate in rates]


def total_of(draft: Draft, rates: Iterable[Operand]) -> Operand:
    """In each cell of the strata."""
    terms = [draft.summed(rate, draft.strata.shape) for rate in rates]
    return draft.sum_of(terms) if terms else 0.0


def _write_expression(draft: Draft, node: Node, plain: Scope, lenient: Scope, flow: Flow | None = None) -> Operand:
    if _tests_a_quotient(draft, node):
        return _in_both_ways(draft, node, plain, lenient, flow)
    with draft.zero_over_zero_as_zero():
        return draft.value(_constants_first(draft, node, flow), lenient)


def _in_both_ways(draft: Draft, node: Node, plain: Scope, lenient: Scope, flow: Flow | None) -> Operand:
    first_try = draft.expression(_constants_first(draft, node, flow), plain)
    with draft.zero_over_zero_as_zero():
        second_try = draft.value(node, lenient)
    if matrix_axis(draft.shape_of(first_try)):  # choosing would make it dense
        return second_try
    return draft.formula("first if first == first else second", first=first_try, second=second_try)


def _tests_a_quotient(draft: Draft, expression: Node) -> bool:
    definitions = draft.model.definitions
    trees = [expression, *(definitions.expressions[name] for name in definitions.needed_by([expression]))]
    nodes = [node for tree in trees for node in tree.walk()]
    tested = [node for node in nodes if node.kind in _TESTS]
    tested += [node.operands[0] for node in nodes if node.kind == "if"]
    return any(map(definitions.divides, tested))


def _is_constant(draft: Draft, factor: Node) -> bool:
    return all(name in draft.constants and name not in draft.model.noise for name in factor.names() - {"pi"})


def _moved_divisors(draft: Draft, flow: Flow) -> list[Node]:
    """The constant divisors that `_constants_first` puts before a factor that changes, and that may be 0."""
    factors = _constants_first(draft, flow.expression, flow).operands if flow.expression.kind == "product" else ()
    if not flow.rate or all(_is_constant(draft, factor) for factor in factors):
        return []
    return [factor.operands[0] for factor in factors if may_divide_by_zero(factor) and _is_constant(draft, factor)]


def _constants_first(draft: Draft, node: Node, flow: Flow | None) -> Node:
    """A rate's constant factors are multiplied first, which takes most divisions out of the run."""
    if node.kind != "product" or not (flow and flow.rate):
        return node
    if draft.strata and any(map(may_divide_by_zero, node.operands)):  # an empty stratum is nothing rare
        return node
    constant = [factor for factor in node.operands if _is_constant(draft, factor)]
    changing = [factor for factor in node.operands if not _is_constant(draft, factor)]
    if constant and constant[0].kind == "divisor":
        constant.insert(0, number(1))
    return Node("product", operands=(*constant, *changing))


def _write_flow(draft: Draft, name: str, expression: Operand, scope: Scope) -> dict[Channel, str]:
    """`expression` is the flow's rate, or the mean of its stay."""
    flow = draft.model.flows[name]
    own_cell = draft.declare(rate_cell(name), draft.strata.shape)
    if flow.is_delay:
        draft.set(own_cell, 0.0)
        return {}
    stages = write_stages(draft, flow, draft.constants)
    if flow.mean:
        per_person = draft.formula("stages / mean", stages=stages.passed, mean=expression)
        expression = per_person
        if not draft.model.has_steady_stages(name):
            expression = draft.formula("each * people", each=per_person, people=flow.source)
    draft.set(own_cell, expression)

    rate = own_cell if flow.has_stages or not draft.has_whole_people else _guarded(draft, name, flow)
    source = draft.network.staged_source(flow)
    if source and not flow.has_stages:
        per_person = draft.formula("rate / max(people, 1e-300)", rate=rate, people=source)
    shares = write_shares(draft, flow, scope)
    cells = {}
    for channel in draft.network.channels_of[name]:
        factors = [per_person if source else rate]
        if channel.stage:
            ending = share_ending(draft, stages, channel.stage)
            factors.append(ending if channel.counts else _the_rest(draft, ending))
        factors += [shares.get(channel.branch, 1.0), channel.source or 1.0]
        cells[channel] = _set_rate(draft, channel, [factor for factor in factors if factor != 1])
    return cells


def _the_rest(draft: Draft, share: Operand) -> Operand:
    return 1 - share if isinstance(share, float) else draft.formula("1 - share", share=share)


def _set_rate(draft: Draft, channel: Channel, factors: list[Operand]) -> str:
    rate, *others = factors
    for factor in others:
        rate = draft.apply(Operation.MULTIPLY, rate, factor)
    if rate == channel.rate:
        return channel.rate
    cell = f"checked {channel.rate}" if channel.name == channel.flow else channel.rate
    draft.set(cell, rate)
    return cell


def _guarded(draft: Draft, name: str, flow: Flow) -> Operand:
    """The flow's rate, or NaN if it would take people who are not there."""
    rate: Operand = rate_cell(name)
    for source, count in flow.may_overdraw().items():
        rate = draft.formula(
            "rate if rate <= 0 or people >= count else nan", rate=rate, people=source, count=float(count)
        )
    if source := draft.network.staged_source(flow):  # an empty chain would hide a negative rate
        rate = draft.formula("rate if rate >= lowest or people else nan", rate=rate, lowest=-ROUNDING, people=source)
    return rate


def _write_move(draft: Draft, name: str, move: Move, given: Operand) -> dict[Channel, str]:
    each = rate_cell(name)  # unlike a flow's, it is for each person
    draft.set(each, _without_staying(draft, move, given))
    cells = {}
    for channel in draft.network.channels_of[name]:
        if not channel.taken:
            draft.set(channel.rate, draft.product(channel.source, each))
        elif move.is_across and draft.model.method != "exact":
            draft.set(channel.rate, draft.apply(Operation.MULTIPLY, draft.product(each, 1.0), channel.source))
        else:
            draft.set(channel.rate, draft.apply(Operation.MULTIPLY, each, channel.source))
        cells[channel] = channel.rate
    return cells


def _without_staying(draft: Draft, move: Move, rate: Operand) -> Operand:
    """Nobody moves along from the last label, or across to their own."""
    axis = draft.strata.axes[move.stratum]
    if not move.is_across:
        last = float(axis.size - 1)
        return draft.formula("rate if position < last else 0", rate=rate, position=draft.positions(axis), last=last)
    matrix = matrix_axis(draft.shape_of(rate))
    assert matrix and matrix.pairs
    elsewhere = matrix.pairs.entries[matrix.rows != matrix.columns]
    if len(elsewhere) == 0:
        return draft.spread(0.0, (axis.with_entries(np.empty(0)),))
    return draft.spread(rate, joined(draft.shape_of(rate), (axis.with_entries(elsewhere),)))
