"""Gillespie's direct method. The program gives the rates and a table of events, and the kernel chooses among those."""

from collections.abc import Collection

from hpcepi.models.language.draft import STEP_MIDDLE, Draft
from hpcepi.models.language.network import Channel
from hpcepi.models.language.program import CLOCK, END_STEP, OF_TIME, Event, count_cell
from hpcepi.models.language.rates import write_rates

STEP = [END_STEP, CLOCK, OF_TIME]


def write_exact(draft: Draft) -> list[Event]:
    rates = write_rates(draft, time=STEP_MIDDLE, whole_people=True)
    counts = draft.counts()
    events = []
    for channel in draft.network.channels:
        events.append(Event(channel.name, rates[channel.name], _change(draft, channel, counts)))
    return events


def _change(draft: Draft, channel: Channel, counts: Collection[str]) -> dict[str, int]:
    """All that one event adds to. People are whole, so a chain's sum can follow its cells without rounding."""
    change = dict(channel.change)
    if channel.is_counted:
        for compartment, net in draft.model.flows[channel.flow].change.items():
            change[compartment] = net
        if count_cell(channel.flow) in counts:
            change[count_cell(channel.flow)] = 1
    return change
