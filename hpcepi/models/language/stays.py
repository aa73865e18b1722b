"""The numbers that follow from a stay's mean and shape, and the end of a fixed delay."""

import math
from typing import NamedTuple

from hpcepi.models.language.draft import Draft
from hpcepi.models.language.flows import NEARLY_WHOLE, Flow
from hpcepi.models.language.operations import ROUNDING, Operation
from hpcepi.models.language.program import OBSERVE, STEPS_A_DAY, Branch, Operand, Part
from hpcepi.models.language.shapes import Detour
from hpcepi.models.language.syntax import Node
from hpcepi.models.language.writer import Scope, Writer

# With k stages and c = 1 / shape, this gives the stay its variance.
_SKIPPING = "0 if k - shape <= nearly else (k * c - sqrt(k * (1 + c) - k * k * c)) / (1 + c)"
_END_DELAYS = "end delays"


class Stages(NamedTuple):
    number: Operand
    skipping: Operand  # the share of people who skip one
    passed: Operand  # by a person, on average


def write_stages(writer: Writer, flow: Flow, scope: Scope) -> Stages:
    if isinstance(flow.shape, Node):
        shape = writer.value(flow.shape, scope)
        k = writer.formula("ceil(shape - nearly)", shape=shape, nearly=NEARLY_WHOLE)
    else:
        shape = float(flow.shape)
        k = float(math.ceil(shape))
    if k == shape:
        return Stages(k, 0.0, k)
    c = writer.formula("1 / shape", shape=shape)
    skipping = writer.formula(_SKIPPING, k=k, c=c, shape=shape, nearly=NEARLY_WHOLE)
    return Stages(k, skipping, writer.formula("k - skipping", k=k, skipping=skipping))


def share_ending(writer: Writer, stages: Stages, stage: int) -> Operand:
    """Of those who leave this stage, the share whose stay is over."""
    if stages.skipping == 0:
        return float(stage == stages.number)
    formula = "1 if stage >= k else skipping if stage == k - 1 else 0"
    return writer.formula(formula, stage=float(stage), k=stages.number, skipping=stages.skipping)


def write_shares(draft: Draft, flow: Flow, scope: Scope) -> dict[str, Operand]:
    """One such as 1 - 0.9 - 0.1 may lie a hair below 0."""
    with draft.zero_over_zero_as_zero():
        shares = {branch: draft.expression(share, scope) for branch, share in flow.shares.items()}
    return {branch: draft.formula("max(share, 0)", share=share) for branch, share in shares.items()}


def check_changing_shares(draft: Draft) -> None:
    """Those that follow from the parameters have been checked before the run."""
    draft.begin(OBSERVE)
    for name, flow in draft.model.flows.items():
        if all(map(draft.model.is_setting, flow.shares.values())):
            continue
        with draft.zero_over_zero_as_zero():
            scope = scope_for_rates(draft, draft.during_run)
            shares = {branch: draft.expression(share, scope) for branch, share in flow.shares.items()}
        for branch, share in shares.items():
            draft.check(
                share, -ROUNDING, math.inf, f"the share of {name} that goes to {branch} is {{}}. Keep it at 0 or more."
            )
        problem = f"the shares of the flow {name} add up to {{}}. Make them add up to 1."
        draft.check(draft.sum_of(shares.values()), 1 - ROUNDING, 1 + ROUNDING, problem)


def scope_for_rates(draft: Draft, scope: Scope) -> Scope:
    """Leave out the constant values that rest on a division, since a rate takes 0 / 0 in them as 0."""
    model = draft.model
    dividing = {name for name, value in model.values.items() if model.definitions.divides(value)}
    return {name: operand for name, operand in scope.items() if name not in dividing}


def write_delays(draft: Draft, when: Operand) -> list[Part]:
    """At the end of a step, everybody in a fixed delay moves on by a slot. `when` is true in those lanes."""
    delays = {name: flow for name, flow in draft.model.flows.items() if flow.is_delay}
    if not delays:
        return []
    draft.begin(_END_DELAYS)
    scope = scope_for_rates(draft, draft.during_run)
    shares = {name: write_shares(draft, flow, scope) for name, flow in delays.items()}
    leaving = {name: _move_on(draft, flow, when) for name, flow in delays.items()}
    for name, flow in delays.items():
        by_branch = _divide(draft, leaving[name], shares[name])
        for way in draft.network.branches(name, flow):
            people = by_branch.get(way.branch, leaving[name])
            for cell, net in way.change.items():
                draft.add(cell, people, net)
            for counted in way.counts:
                draft.count(counted, people)
    draft.sum_chains()
    return [Branch(when, [_END_DELAYS]) if isinstance(when, str) else _END_DELAYS]


def _move_on(draft: Draft, flow: Flow, when: Operand) -> Operand:
    """Returns those whose delay is over."""
    (cell,) = draft.network.chains[flow.source]
    slots = draft.network.slots[cell]
    steps = draft.formula("max(round(delay * steps), 1)", delay=draft.setting(flow.expression), steps=STEPS_A_DAY)
    is_over = draft.formula("slot >= steps", slot=draft.positions(slots), steps=steps)
    leaving = draft.summed(draft.formula("people * is_over", people=cell, is_over=is_over), draft.strata.shape)
    staying = draft.formula("people * (1 - is_over)", people=cell, is_over=is_over)
    moved_on = draft.spread(staying, draft.shape_of(cell), Detour(slots.name, "further", -1))
    draft.set(cell, draft.formula("moved_on if when else people", moved_on=moved_on, when=when, people=cell))
    return draft.formula("leaving if when else 0", leaving=leaving, when=when)


def _divide(draft: Draft, people: Operand, shares: dict[str, Operand]) -> dict[str, Operand]:
    parts: dict[str, Operand] = {}
    branches = list(shares)
    for place, branch in enumerate(branches[:-1]):
        of_the_rest = draft.sum_of(shares[other] for other in branches[place:])
        chance = draft.apply(Operation.DIVIDE_OR_ZERO, shares[branch], of_the_rest)
        parts[branch] = draw_share(draft, people, chance)
        people = draft.formula("people - part", people=people, part=parts[branch])
    return parts | dict.fromkeys(branches[-1:], people)


def draw_share(draft: Draft, people: Operand, share: Operand) -> Operand:
    return draft.apply(Operation.DRAW_SHARE if draft.has_whole_people else Operation.MULTIPLY, people, share)
