"""The classical Runge–Kutta method, on the amounts that the channels move.

A step looks at the rates four times. After each of the first three, the cells hold the sizes for the next look.
"""

import math
from collections.abc import Collection

from hpcepi.models.language.draft import STEP_LENGTH, STEP_MIDDLE, Draft
from hpcepi.models.language.network import Channel, Terms
from hpcepi.models.language.program import CLOCK, END_STEP, OF_TIME, RATES, STEP_END, TIME, Fault, Operand, rate_cell
from hpcepi.models.language.rates import write_rates

ROUNDING = 1e-9  # people; a value this far below zero is rounding error
NOW = "run.now"  # the time of the look

_BEGIN = "begin step"
_FIRST = "first slope"
_SECOND = "second slope"
_THIRD = "third slope"
_FOURTH = "fourth slope"
STEP = [
    *(CLOCK, _BEGIN),
    *(OF_TIME, RATES, _FIRST),
    *(OF_TIME, RATES, _SECOND),
    *(RATES, _THIRD),
    *(OF_TIME, RATES, _FOURTH),
    END_STEP,
]


def write_ode(draft: Draft) -> None:
    write_rates(draft, time=NOW, whole_people=False)
    changes = draft.network.changes()
    cells_read = _cells_read_by_rates(draft)
    looked_at = {cell: terms for cell, terms in changes.items() if cell in cells_read}  # the others can wait

    # The first and last looks lie just inside the step, so that a jump at its edge falls on the right side.
    draft.begin(_BEGIN)
    draft.set(NOW, draft.formula("t + 1e-9 * h", t=TIME, h=STEP_LENGTH))
    for cell in looked_at:
        draft.set(_before(cell), cell)

    draft.begin(_FIRST)
    _check_rates(draft, changes)
    for channel in draft.network.channels:
        draft.set(_moved(channel), draft.formula("h / 6 * rate", h=STEP_LENGTH, rate=channel.rate))
    _step_ahead(draft, looked_at, share_of_step=0.5)
    draft.set(NOW, STEP_MIDDLE)

    draft.begin(_SECOND)
    _add_to_moved(draft, divisor=3.0)
    _step_ahead(draft, looked_at, share_of_step=0.5)

    draft.begin(_THIRD)
    _add_to_moved(draft, divisor=3.0)
    _step_ahead(draft, looked_at, share_of_step=1.0)
    draft.set(NOW, draft.formula("end - 1e-9 * h", end=STEP_END, h=STEP_LENGTH))

    draft.begin(_FOURTH)
    _add_to_moved(draft, divisor=6.0)
    _finish_step(draft, changes, looked_at)


def _cells_read_by_rates(draft: Draft) -> set[Operand]:
    cells = {operand for instruction in draft.stages[RATES] for operand in instruction.operands}
    for compartment, chain in draft.network.chains.items():
        if compartment in cells:
            cells.update(chain)
    return cells


def _before(cell: str) -> str:
    return f"before({cell})"


def _moved(channel: Channel) -> str:
    return f"moved({channel.name})"


def _check_rates(draft: Draft, changes: dict[str, Terms]) -> None:
    for flow in draft.model.flows:
        draft.require_at_most(-ROUNDING, rate_cell(flow), Fault.BAD_RATE)
    total = draft.sum_of(channel.rate for channel in draft.network.channels)
    draft.require_below(total, math.inf, Fault.BAD_RATE)
    for cell, terms in changes.items():
        outflows = [draft.multiple_of(-net, channel.rate) for net, channel in terms if net < 0]
        if outflows:
            taken = draft.formula("outflow * h", outflow=draft.sum_of(outflows), h=STEP_LENGTH)
            stable = draft.formula("2 * people + rounding", people=cell, rounding=ROUNDING)
            draft.require_at_most(taken, stable, Fault.TOO_COARSE)


def _add_to_moved(draft: Draft, divisor: float) -> None:
    weight = draft.formula("h / divisor", h=STEP_LENGTH, divisor=divisor)
    for channel in draft.network.channels:
        moved = _moved(channel)
        draft.set(moved, draft.formula("moved + weight * rate", moved=moved, weight=weight, rate=channel.rate))


def _step_ahead(draft: Draft, changes: dict[str, Terms], share_of_step: float) -> None:
    reach = draft.formula("h * share", h=STEP_LENGTH, share=share_of_step)
    for cell, terms in changes.items():
        # Starting with a loss would cost a negation. So the slope's opposite is worked out then, which rounds alike.
        (first_net, first_channel), *others = terms
        sign = 1 if first_net > 0 else -1
        first_term = draft.multiple_of(abs(first_net), first_channel.rate)
        slope = draft.add_terms(first_term, [(sign * net, channel.rate) for net, channel in others])
        shift = draft.formula("reach * slope", reach=reach, slope=slope)
        draft.set(cell, draft.add_terms(_before(cell), [(sign, shift)]))
    draft.sum_chains()


def _finish_step(draft: Draft, changes: dict[str, Terms], looked_at: Collection[str]) -> None:
    for cell, terms in changes.items():
        before = _before(cell) if cell in looked_at else cell
        draft.set(cell, _after_moves(draft, before, terms))
    for cell, terms in draft.counts().items():
        draft.set(cell, _after_moves(draft, cell, terms))
    draft.sum_chains()  # for the message, should the next line fail
    for cell in changes:
        draft.require_at_most(-ROUNDING, cell, Fault.TOO_COARSE)
    for cell in changes:
        draft.set(cell, draft.formula("max(people, 0)", people=cell))
    draft.sum_chains()


def _after_moves(draft: Draft, before: str, terms: Terms) -> Operand:
    return draft.add_terms(before, [(net, _moved(channel)) for net, channel in terms])
