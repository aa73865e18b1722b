"""Fixed steps, in which who leaves a cell is one binomial draw. Those people are then shared among the cell's exits."""

from collections import defaultdict

from hpcepi.models.language.draft import STEP_LENGTH, STEP_MIDDLE, Draft
from hpcepi.models.language.network import Channel
from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import CLOCK, END_STEP, OF_TIME, RATES, Fault, Operand
from hpcepi.models.language.rates import write_rates

MOST_EVENTS_A_STEP = 1e15  # counts stay exact as floats

_DRAW = "draw"
STEP = [CLOCK, OF_TIME, RATES, _DRAW, END_STEP]

Amounts = dict[Channel, Operand]


def write_binomial(draft: Draft) -> None:
    network = draft.network
    rate_cells = write_rates(draft, time=STEP_MIDDLE, whole_people=True)
    rates: Amounts = {channel: rate_cells[channel.name] for channel in network.channels}

    draft.begin(_DRAW)
    for rate in rates.values():
        draft.require_at_most(0.0, rate, Fault.BAD_RATE)
    expected = draft.formula("total * h", total=draft.sum_of(rates.values()), h=STEP_LENGTH)
    draft.require_below(expected, MOST_EVENTS_A_STEP, Fault.BAD_RATE)

    moved = _draw(draft, rates)
    for cell, terms in (network.changes() | draft.counts()).items():
        draft.set(cell, draft.add_terms(cell, [(net, moved[channel]) for net, channel in terms]))
    draft.sum_chains()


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
        moved[channel] = draft.apply(Operation.DRAW_POISSON, mean)
    return moved


def _draw_exits(draft: Draft, cell: str, exits: list[Channel], rates: Amounts) -> Amounts:
    if not exits:
        return {}
    exit_rates = [rates[channel] for channel in exits]
    of_the_rest = draft.sum_of(exit_rates)
    hazard = draft.formula("rate * h / people", rate=of_the_rest, h=STEP_LENGTH, people=cell)
    leaving: Operand = draft.apply(Operation.DRAW_BY_HAZARD, cell, hazard)

    moved: Amounts = {}
    for place, channel in enumerate(exits[:-1]):
        if place:
            of_the_rest = draft.sum_of(exit_rates[place:])
        chance = draft.formula("rate / of_the_rest", rate=rates[channel], of_the_rest=of_the_rest)
        moved[channel] = draft.apply(Operation.DRAW_BY_CHANCE, leaving, chance)
        leaving = draft.formula("leaving - gone", leaving=leaving, gone=moved[channel])
    moved[exits[-1]] = leaving
    return moved


def _draw_joint(draft: Draft, channel: Channel, rate: Operand, left: dict[str, Operand]) -> Operand:
    """A flow that takes several people at once draws from those who are `left`, which it brings up to date."""
    most, *others = [
        draft.formula("floor(people / count)", people=left[cell], count=float(count))
        for cell, count in channel.taken.items()
    ]
    for other in others:
        most = draft.formula("min(most, other)", most=most, other=other)
    hazard = draft.formula("rate * h / most", rate=rate, h=STEP_LENGTH, most=most)
    events = draft.apply(Operation.DRAW_BY_HAZARD, most, hazard)
    for cell, count in channel.taken.items():
        left[cell] = draft.add_terms(left[cell], [(-count, events)])
    return events
