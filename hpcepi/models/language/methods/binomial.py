"""Fixed steps, in which who leaves a cell is one binomial draw. Those people are then shared among the cell's exits."""

from collections import defaultdict

from hpcepi.models.language import tables
from hpcepi.models.language.draft import STEP_LENGTH, Draft
from hpcepi.models.language.network import Channel, Term
from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import CLOCK, OF_TIME, Fault, Operand, Part, rate_cell
from hpcepi.models.language.rates import Rates, require_sound, total_of

MOST_EVENTS_A_STEP = 1e15  # counts stay exact as floats

_DRAW = "draw"
_MEANS = {
    Operation.DRAW_BY_HAZARD: "-a * expm1(-max(b, 0)) if a > 0 else 0",
    Operation.DRAW_BY_CHANCE: "a * min(max(b, 0), 1) if a > 0 else 0",
    Operation.DRAW_POISSON: "max(a, 0)",
}

Amounts = dict[Channel, Operand]


def write_binomial(draft: Draft, written: Rates) -> list[Part]:
    """Return the stages of a step, up to its end."""
    rates: Amounts = dict(written.cells)
    draft.begin(_DRAW)
    total = total_of(draft, rates.values())
    expected = draft.formula("total * h", total=total, h=STEP_LENGTH)
    limits = require_sound(draft, [*rates.values(), *map(rate_cell, draft.model.moves)], total)
    draft.require([*limits, (expected, MOST_EVENTS_A_STEP)], Fault.BAD_RATE)

    moved = _draw(draft, rates)
    for cell, terms in (draft.network.changes() | draft.counts()).items():
        amounts = [_amount(draft, cell, term, moved) for term in terms]
        draft.set(cell, draft.add_terms(cell, amounts))
    draft.sum_chains()
    return [CLOCK, OF_TIME, *written.parts, _DRAW]


def _drawn(draft: Draft, operation: Operation, *operands: Operand) -> Operand:
    if draft.draws:
        return draft.apply(operation, *operands)
    return draft.formula(_MEANS[operation], **dict(zip("ab", operands, strict=False)))


def _amount(draft: Draft, cell: str, term: Term, moved: Amounts) -> tuple[int, Operand]:
    move = term.channel.move
    if not (term.is_arrival and move and move.is_across):
        return draft.amounts(cell, [term], moved.__getitem__)[0]
    leaving = moved[term.channel]
    rates = rate_cell(term.channel.flow)
    if not draft.draws:
        return 1, draft.product(draft.apply(Operation.DIVIDE_OR_ZERO, leaving, draft.product(rates, 1.0)), rates)
    table = tables.for_destinations(draft.shape_of(cell), draft.shape_of(rates), move.stratum)
    return 1, draft.emit(Operation.DRAW_DESTINATIONS, draft.shape_of(cell), [leaving, rates], table)


def _draw(draft: Draft, rates: Amounts) -> Amounts:
    """Return the events of each channel. The order of the draws is part of a study's bits."""
    exits = defaultdict(list)  # the channels that take one person from a cell, and nobody else
    joint = []
    arrivals = []
    for channel in draft.network.channels:
        taken = channel.taken
        if not taken:
            arrivals.append(channel)
        elif sum(taken.values()) == 1:
            (cell,) = taken
            exits[cell].append(channel)
        else:
            joint.append(channel)

    moved: Amounts = {}
    left = {}
    for cell in draft.network.cells:
        moved.update(_draw_exits(draft, cell, exits[cell], rates))
        left[cell] = draft.add_terms(cell, [(-1, moved[channel]) for channel in exits[cell]])
    for channel in joint:
        moved[channel] = _draw_joint(draft, channel, rates[channel], left)
    for channel in arrivals:
        mean = draft.formula("rate * h", rate=rates[channel], h=STEP_LENGTH)
        moved[channel] = _drawn(draft, Operation.DRAW_POISSON, mean)
    return moved


def _draw_exits(draft: Draft, cell: str, exits: list[Channel], rates: Amounts) -> Amounts:
    if not exits:
        return {}
    exit_rates = [rates[channel] for channel in exits]
    of_the_rest = draft.sum_of(exit_rates)
    hazard = draft.formula("rate * h / people", rate=of_the_rest, h=STEP_LENGTH, people=cell)
    leaving = _drawn(draft, Operation.DRAW_BY_HAZARD, cell, hazard)

    moved: Amounts = {}
    for place, channel in enumerate(exits[:-1]):
        if place:
            of_the_rest = draft.sum_of(exit_rates[place:])
        chance = draft.formula("rate / of_the_rest", rate=rates[channel], of_the_rest=of_the_rest)
        moved[channel] = _drawn(draft, Operation.DRAW_BY_CHANCE, leaving, chance)
        leaving = draft.formula("leaving - gone", leaving=leaving, gone=moved[channel])
    moved[exits[-1]] = leaving
    return moved


def _draw_joint(draft: Draft, channel: Channel, rate: Operand, left: dict[str, Operand]) -> Operand:
    """A flow that takes several people at once draws from those who are `left`, which it brings up to date."""
    formula = "floor(people / count)" if draft.draws else "people / count"
    most, *others = [
        draft.formula(formula, people=left[cell], count=float(count)) for cell, count in channel.taken.items()
    ]
    for other in others:
        most = draft.formula("min(most, other)", most=most, other=other)
    hazard = draft.formula("rate * h / most", rate=rate, h=STEP_LENGTH, most=most)
    events = _drawn(draft, Operation.DRAW_BY_HAZARD, most, hazard)
    for cell, count in channel.taken.items():
        left[cell] = draft.add_terms(left[cell], [(-count, events)])
    return events
