"""Gillespie's direct method. The program gives the rates and a table of events, and the kernel chooses among those."""

from collections import Counter
from collections.abc import Iterator

from hpcepi.models.language.draft import Draft
from hpcepi.models.language.flows import Move
from hpcepi.models.language.network import Channel
from hpcepi.models.language.program import RATES, Change, Event, count_cell
from hpcepi.models.language.rates import Rates
from hpcepi.models.language.shapes import find_cells

_IDLE = "rate(nothing)"


def list_events(draft: Draft, rates: Rates) -> list[Event]:
    compartments = {cell: name for name, chain in draft.network.chains.items() for cell in chain}
    events = []
    for channel, rate in rates.cells.items():
        shape = draft.shape_of(rate)
        changes = []
        for (cell, move), net in _changes(draft, channel, compartments).items():
            places = find_cells(shape, draft.shape_of(cell), *draft.network.detours(shape, cell, move))
            changes += [Change(cell, net, places)] if net else []
        events.append(Event(channel.name, rate, changes))
    if not events:  # the kernel needs one
        draft.begin(RATES)
        draft.set(_IDLE, 0.0)
        events.append(Event("nothing", _IDLE, []))
    return events


def _changes(draft: Draft, channel: Channel, compartments: dict[str, str]) -> Counter[tuple[str, Move | None]]:
    """All that one event adds to. People are whole, so a chain's sum can follow its cells without rounding."""
    changes: Counter[tuple[str, Move | None]] = Counter()
    for cell, move, net in _of_cells(channel):
        changes[cell, move] += net
        if cell in compartments:
            changes[compartments[cell], move] += net
    for name in channel.counts:
        if name in draft.counted:
            changes[count_cell(name), None] = 1
    return changes


def _of_cells(channel: Channel) -> Iterator[tuple[str, Move | None, int]]:
    for cell, net in channel.change.items():
        yield cell, None, net
    if channel.move:
        yield channel.source, channel.move, 1
