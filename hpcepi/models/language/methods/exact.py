"""Gillespie's direct method. The program gives the rates and a table of events, and the kernel chooses among those."""

from hpcepi.models.language.draft import STEP_MIDDLE, Draft
from hpcepi.models.language.network import Channel
from hpcepi.models.language.program import CLOCK, END_STEP, EVENTS, OBSERVE, OF_TIME, Event, Fault, count_cell
from hpcepi.models.language.rates import write_rates

STEP = [END_STEP, CLOCK, OF_TIME]


def write_exact(draft: Draft) -> list[Event]:
    rates = write_rates(draft, time=STEP_MIDDLE, whole_people=True)
    draft.begin(OBSERVE)
    draft.require_at_most(EVENTS, float(draft.model.max_events), Fault.TOO_MANY_EVENTS)
    return [Event(channel.name, rates[channel.name], _change(draft, channel)) for channel in draft.network.channels]


def _change(draft: Draft, channel: Channel) -> dict[str, int]:
    """All that one event adds to. People are whole, so a chain's sum can follow its cells without rounding."""
    change = dict(channel.change)
    if channel.is_counted:
        for compartment, net in draft.model.flows[channel.flow].change.items():
            change[compartment] = net
        change[count_cell(channel.flow)] = 1
    return change
