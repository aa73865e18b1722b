"""The stage that works out the rate of each flow and move, and from those the rate of each channel.

In a rate, 0 / 0 is 0 wherever the rate would otherwise be NaN. Mostly that is simply a matter of dividing in this way
throughout. It is not if a quotient decides a condition, or if a constant divisor is 0 and has been moved to the front.
Such a rate is worked out in both ways.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcepi.models.toml.lower.builder import ProgramBuilder
from hpcepi.models.toml.lower.network import Channel
from hpcepi.models.toml.lower.operations import RELATIVE_ROUNDING, ROUNDING, Operation
from hpcepi.models.toml.lower.program import RATES, Branch, Operand, Part, rate_cell
from hpcepi.models.toml.lower.shapes import joined, matrix_axis
from hpcepi.models.toml.lower.stays import scope_for_rates, share_ending, write_shares, write_stages
from hpcepi.models.toml.lower.writer import Scope
from hpcepi.models.toml.parse.definitions import may_divide_by_zero
from hpcepi.models.toml.parse.flows import Flow, Move
from hpcepi.models.toml.parse.syntax import TESTS, Node, number

MEND_RATES = "mend rates"

_HAS_ZERO_DIVISOR = "run.has_zero_divisor"


class Rates(NamedTuple):
    cells: dict[Channel, str]
    parts: list[Part]


def write_rates(builder: ProgramBuilder, time: str) -> Rates:
    """Write the rate of each channel. `time` is the cell that `t` stands for.

    With whole people, a flow whose rate makes no sense always gives a channel a rate that is negative or NaN. So a
    method needs to check only those.
    """
    model = builder.model
    builder.begin(RATES)
    plain = {**builder.during_run, "t": time}
    lenient = scope_for_rates(builder, plain)
    needed = model.definitions.needed_by(*model.rate_expressions())
    with builder.zero_over_zero_as_zero():
        for name in needed:
            lenient = builder.define([name], lenient, in_own_cells=name in model.changing_values)

    cells: dict[Channel, str] = {}
    for name, flow in model.flows.items():
        cells |= _write_flow(builder, name, _write_expression(builder, flow.expression, plain, lenient, flow), lenient)
    for name, move in model.moves.items():
        cells |= _write_move(builder, name, move, _write_expression(builder, move.rate, plain, lenient))

    divisors = {name: _moved_divisors(builder, flow) for name, flow in model.flows.items()}
    if not any(divisors.values()):
        return Rates(cells, [RATES])
    builder.begin(MEND_RATES)
    distinct = dict.fromkeys(divisor for some in divisors.values() for divisor in some)
    with builder.zero_over_zero_as_zero():
        are_zero = [builder.formula("x == 0", x=builder.value(divisor, lenient)) for divisor in distinct]
    builder.set(_HAS_ZERO_DIVISOR, builder.any_of(are_zero))
    for name, flow in model.flows.items():
        if divisors[name]:
            _write_flow(builder, name, _in_both_ways(builder, flow.expression, plain, lenient, flow), lenient)
    return Rates(cells, [RATES, Branch(_HAS_ZERO_DIVISOR, [MEND_RATES])])


def require_sound(builder: ProgramBuilder, rates: Iterable[Operand], total: Operand) -> list[tuple[Operand, Operand]]:
    """The limits that keep rates from being negative by more than rounding, as (1 - 0.9 - 0.1) * I is."""
    least = builder.formula("lowest - share * total", lowest=-ROUNDING, share=RELATIVE_ROUNDING, total=total)
    return [(least if builder.shape_of(rate) == builder.shape_of(least) else -ROUNDING, rate) for rate in rates]


def total_of(builder: ProgramBuilder, rates: Iterable[Operand]) -> Operand:
    """Return the sum of these rates, in each cell of the strata."""
    terms = [builder.summed(rate, builder.strata.shape) for rate in rates]
    return builder.sum_of(terms) if terms else 0.0


def _write_expression(
    builder: ProgramBuilder, node: Node, plain: Scope, lenient: Scope, flow: Flow | None = None
) -> Operand:
    if _tests_a_quotient(builder, node):
        return _in_both_ways(builder, node, plain, lenient, flow)
    with builder.zero_over_zero_as_zero():
        return builder.value(_constants_first(builder, node, flow), lenient)


def _in_both_ways(builder: ProgramBuilder, node: Node, plain: Scope, lenient: Scope, flow: Flow | None) -> Operand:
    first_try = builder.expression(_constants_first(builder, node, flow), plain)
    with builder.zero_over_zero_as_zero():
        second_try = builder.value(node, lenient)
    if matrix_axis(builder.shape_of(first_try)):  # choosing would make it dense
        return second_try
    return builder.formula("first if first == first else second", first=first_try, second=second_try)


def _tests_a_quotient(builder: ProgramBuilder, expression: Node) -> bool:
    definitions = builder.model.definitions
    nodes = definitions.nodes_read(expression)
    tested = [node for node in nodes if node.kind in TESTS]
    tested += [node.operands[0] for node in nodes if node.kind == "if"]
    return any(map(definitions.divides, tested))


def _is_constant(builder: ProgramBuilder, factor: Node) -> bool:
    return all(name in builder.constants and name not in builder.model.noise for name in factor.names() - {"pi"})


def _moved_divisors(builder: ProgramBuilder, flow: Flow) -> list[Node]:
    """The constant divisors that `_constants_first` puts before a factor that changes, and that may be 0."""
    factors = _constants_first(builder, flow.expression, flow).operands if flow.expression.kind == "product" else ()
    if not flow.rate or all(_is_constant(builder, factor) for factor in factors):
        return []
    return [factor.operands[0] for factor in factors if may_divide_by_zero(factor) and _is_constant(builder, factor)]


def _constants_first(builder: ProgramBuilder, node: Node, flow: Flow | None) -> Node:
    """A rate's constant factors are multiplied first, which takes most divisions out of the run."""
    if node.kind != "product" or not (flow and flow.rate):
        return node
    if builder.strata and any(map(may_divide_by_zero, node.operands)):  # an empty stratum is nothing rare
        return node
    constant = [factor for factor in node.operands if _is_constant(builder, factor)]
    changing = [factor for factor in node.operands if not _is_constant(builder, factor)]
    if constant and constant[0].kind == "divisor":
        constant.insert(0, number(1))
    return Node("product", operands=(*constant, *changing))


def _write_flow(builder: ProgramBuilder, name: str, expression: Operand, scope: Scope) -> dict[Channel, str]:
    """`expression` is the flow's rate, or the mean of its stay."""
    flow = builder.model.flows[name]
    own_cell = builder.declare(rate_cell(name), builder.strata.shape)
    if flow.is_delay:
        builder.set(own_cell, 0.0)
        return {}
    stages = write_stages(builder, flow, builder.constants)
    if flow.mean:
        per_person = builder.formula("stages / mean", stages=stages.passed, mean=expression)
        expression = per_person
        if not builder.model.has_steady_stages(name):
            expression = builder.formula("each * people", each=per_person, people=flow.source)
    builder.set(own_cell, expression)

    rate = own_cell if flow.has_stages or not builder.has_whole_people else _guarded(builder, name, flow)
    source = builder.network.staged_source(flow)
    if source and not flow.has_stages:
        per_person = builder.formula("rate / max(people, 1e-300)", rate=rate, people=source)
    shares = write_shares(builder, flow, scope)
    cells = {}
    for channel in builder.network.channels_of[name]:
        factors = [per_person if source else rate]
        if channel.stage:
            ending = share_ending(builder, stages, channel.stage)
            if channel.counts:
                factors.append(ending)
            else:  # it leads to the next stage
                factors.append(1 - ending if isinstance(ending, float) else builder.formula("1 - share", share=ending))
        factors += [shares.get(channel.branch, 1.0), channel.source or 1.0]
        cells[channel] = _set_rate(builder, channel, [factor for factor in factors if factor != 1])
    return cells


def _set_rate(builder: ProgramBuilder, channel: Channel, factors: list[Operand]) -> str:
    rate = builder.fold(Operation.MULTIPLY, factors)
    if rate == channel.rate:
        return channel.rate
    cell = f"checked {channel.rate}" if channel.name == channel.flow else channel.rate
    builder.set(cell, rate)
    return cell


def _guarded(builder: ProgramBuilder, name: str, flow: Flow) -> Operand:
    """The flow's rate, or NaN if it would take people who are not there."""
    rate: Operand = rate_cell(name)
    for source, count in flow.may_overdraw().items():
        rate = builder.formula(
            "rate if rate <= 0 or people >= count else nan", rate=rate, people=source, count=float(count)
        )
    if source := builder.network.staged_source(flow):  # an empty chain would hide a negative rate
        rate = builder.formula("rate if rate >= lowest or people else nan", rate=rate, lowest=-ROUNDING, people=source)
    return rate


def _write_move(builder: ProgramBuilder, name: str, move: Move, given: Operand) -> dict[Channel, str]:
    each = rate_cell(name)  # unlike a flow's, it is for each person
    builder.set(each, _without_staying(builder, move, given))
    cells = {}
    for channel in builder.network.channels_of[name]:
        if not channel.taken:
            builder.set(channel.rate, builder.product(channel.source, each))
        elif move.is_across and builder.model.method != "exact":
            builder.set(channel.rate, builder.apply(Operation.MULTIPLY, builder.product(each, 1.0), channel.source))
        else:
            builder.set(channel.rate, builder.apply(Operation.MULTIPLY, each, channel.source))
        cells[channel] = channel.rate
    return cells


def _without_staying(builder: ProgramBuilder, move: Move, rate: Operand) -> Operand:
    """Nobody moves along from the last label, or across to their own."""
    axis = builder.strata.axes[move.stratum]
    if not move.is_across:
        last = float(axis.size - 1)
        return builder.formula("rate if position < last else 0", rate=rate, position=builder.positions(axis), last=last)
    matrix = matrix_axis(builder.shape_of(rate))
    assert matrix and matrix.pairs
    elsewhere = matrix.pairs.entries[matrix.rows != matrix.columns]
    if len(elsewhere) == 0:
        return builder.spread(0.0, (axis.with_entries(np.empty(0)),))
    return builder.spread(rate, joined(builder.shape_of(rate), (axis.with_entries(elsewhere),)))
