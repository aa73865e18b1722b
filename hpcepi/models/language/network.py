"""The model as the methods see it: cells that hold people, and channels that move them.

A compartment is one cell, or a chain of them if it has an Erlang stay. Its own cell then holds their sum. People enter
at the first, and any other flow takes them from all alike.
"""

from collections import defaultdict
from dataclasses import dataclass

from hpcepi.models.language.description import Description
from hpcepi.models.language.flows import Flow
from hpcepi.models.language.program import rate_cell

Terms = list[tuple[int, "Channel"]]  # each channel with how much one of its events adds


@dataclass(frozen=True, eq=False)
class Channel:
    name: str  # its flow's, with a number if the flow has several
    flow: str
    change: dict[str, int]  # of each cell, at each event
    is_counted: bool = True  # as an event of its flow; a move within a stay is not
    staged_source: str = ""  # the cell that it empties, if that is one of a chain

    @property
    def rate(self) -> str:
        return rate_cell(self.name)

    @property
    def taken(self) -> dict[str, int]:
        return {cell: -net for cell, net in self.change.items() if net < 0}


class Network:
    def __init__(self, model: Description) -> None:
        self.cells_of = {name: _cells(name, stages) for name, stages in model.stages.items()}
        self.chains = {name: cells for name, cells in self.cells_of.items() if len(cells) > 1}
        self.channels_of = {name: self._channels(name, flow) for name, flow in model.flows.items()}
        self.cells = [cell for cells in self.cells_of.values() for cell in cells]
        self.channels = [channel for channels in self.channels_of.values() for channel in channels]

    def staged_source(self, flow: Flow) -> str:
        """The compartment with a chain that this flow takes people from, or nothing. There is at most one."""
        for name in flow.taken:
            if name in self.chains:
                return name
        return ""

    def _channels(self, name: str, flow: Flow) -> list[Channel]:
        source = self.staged_source(flow)
        elsewhere = {}
        for compartment, net in flow.change.items():
            if compartment != source:
                first_cell = self.cells_of[compartment][0]
                elsewhere[first_cell] = net
        if not source:
            return [Channel(name, name, elsewhere)]

        chain = self.chains[source]
        channels = []
        for number, cell in enumerate(chain, 1):
            moves_along_chain = flow.shape > 1 and number < len(chain)
            destination = {chain[number]: 1} if moves_along_chain else elsewhere
            change = {cell: -1, **destination}
            channels.append(Channel(f"{name}[{number}]", name, change, not moves_along_chain, cell))
        return channels

    def changes(self) -> dict[str, Terms]:
        """For each cell that holds people and that can change, the channels that change it."""
        terms = defaultdict(list)
        for channel in self.channels:
            for cell, net in channel.change.items():
                terms[cell].append((net, channel))
        return {cell: terms[cell] for cell in self.cells if cell in terms}


def _cells(compartment: str, stages: int) -> list[str]:
    if stages == 1:
        return [compartment]
    return [f"{compartment}[{number}]" for number in range(1, stages + 1)]
