"""The model as the methods see it: cells that hold people, and channels that move them.

A compartment is one cell, or a chain of them if it has a stay with a shape. With a fixed delay its chain is one array,
with a slot for each step. The compartment's own cell then holds the sum of its chain. People enter at the first, and
any other flow takes them from all alike. With strata, each cell and each channel is an array over those.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hpcepi.models.toml.lower.program import rate_cell
from hpcepi.models.toml.lower.shapes import Axis, Detour, Shape
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.flows import Flow, Move, fixed_stages
from hpcepi.models.toml.parse.syntax import Node

Room = Mapping[str, int]  # for each flow whose stages or steps follow from the parameters, the most that any run needs


@dataclass(frozen=True, eq=False)
class Channel:
    name: str  # its flow's, with more if the flow has several
    flow: str  # or move
    change: dict[str, int]  # of each cell, at each event
    counts: tuple[str, ...] = ()  # those that its events add to; moving on within a stay has none
    source: str = ""  # the cell that it empties, if its rate is in proportion to that
    stage: int = 0  # the number of that cell, if the channel belongs to the stay that makes the chain
    branch: str = ""  # the compartment that its share leads to
    move: Move | None = None  # if those who leave `source` arrive in the same cell, under another label

    @property
    def rate(self) -> str:
        return rate_cell(self.name)

    @property
    def taken(self) -> dict[str, int]:
        return {cell: -net for cell, net in self.change.items() if net < 0}


class Term(NamedTuple):
    """What one of a channel's events adds to a cell."""

    net: int
    channel: Channel
    is_arrival: bool = False  # of a move


Terms = list[Term]


class Network:
    def __init__(self, model: Description, room: Room) -> None:
        self._model = model
        self.slots: dict[str, Axis] = {}  # by the cell of each fixed delay
        self.cells_of = {name: self._cells(name, room) for name in model.compartments}
        self.chains = {name: self.cells_of[name] for name in model.compartments if name in model.stays}
        self.cells = [cell for cells in self.cells_of.values() for cell in cells]
        self.channels_of = {name: self._channels_of_flow(name, flow) for name, flow in model.flows.items()}
        self.channels_of |= {name: self._channels_of_move(name, move) for name, move in model.moves.items()}
        self.channels = [channel for channels in self.channels_of.values() for channel in channels]

    def _cells(self, compartment: str, room: Room) -> list[str]:
        if compartment not in self._model.stays:
            return [compartment]
        name = self._model.stays[compartment]
        flow = self._model.flows[name]
        stages = fixed_stages(flow)
        if flow.is_delay:
            cell = f"{compartment}[slots]"
            self.slots[cell] = Axis(f"the slots of {compartment}", room.get(name, 1) + 1, rank=-1)
            return [cell]
        if isinstance(flow.shape, Node):
            stages = room.get(name, 1) + 1  # the last stays empty, so that no draw depends on where the chain ends
        return [f"{compartment}[{number}]" for number in range(1, stages + 1)]

    def shape_of(self, cell: str) -> Shape:
        slots = [self.slots[cell]] if cell in self.slots else []
        return (*slots, *self._model.strata.shape)

    def detours(self, amount: Shape, cell: str, move: Move | None = None, slot: int = 0) -> list[Detour]:
        """How an amount gets to a cell: by a move if that is given, and into this slot unless it has slots itself."""
        detours = []
        if move:
            detours.append(Detour(move.stratum, "column") if move.is_across else Detour(move.stratum, "further", 1))
        if cell in self.slots and self.slots[cell] not in amount:
            detours.append(Detour(self.slots[cell].name, "at", slot))
        return detours

    def staged_source(self, flow: Flow) -> str:
        """The compartment with a chain that this flow takes people from, or nothing. There is at most one."""
        for name in flow.taken:
            if name in self.chains:
                return name
        return ""

    def branches(self, name: str, flow: Flow) -> list[Channel]:
        """A channel for each way that the flow leads, which leaves out what it takes from a chain."""
        source = self.staged_source(flow)
        change = {self.cells_of[other][0]: net for other, net in flow.change.items() if other != source}
        if not flow.shares:
            return [Channel(name, name, change, counts=(name,))]
        channels = []
        for branch in flow.shares:
            its_name = f"{name}.{branch}"
            its_change = change | {self.cells_of[branch][0]: 1}
            channels.append(Channel(its_name, name, its_change, counts=(name, its_name), branch=branch))
        return channels

    def _channels_of_flow(self, name: str, flow: Flow) -> list[Channel]:
        source = self.staged_source(flow)
        if not source:
            return self.branches(name, flow)
        if flow.is_delay:
            return []
        chain = self.chains[source]
        channels = []
        for number, cell in enumerate(chain, 1):
            stage = number if flow.has_stages else 0
            if stage and number < len(chain):
                channels.append(Channel(f"{name}[{number}]", name, {cell: -1, chain[number]: 1}, (), cell, stage))
            if stage and not _may_end_in(flow, number, len(chain)):
                continue
            label = f"[{number} out]" if stage and number < len(chain) else f"[{number}]"
            for way in self.branches(name, flow):
                change = {cell: -1, **way.change}
                channels.append(Channel(way.name + label, name, change, way.counts, cell, stage, way.branch))
        return channels

    def _channels_of_move(self, name: str, move: Move) -> list[Channel]:
        channels = []
        for cell in (cell for compartment in move.compartments for cell in self.cells_of[compartment]):
            if move.is_across and self._model.method == "ode":  # one product then gives all arrivals
                channels.append(Channel(f"{name} from {cell}", name, {cell: -1}, (name,), cell))
                channels.append(Channel(f"{name} to {cell}", name, {cell: 1}, (), cell))
            else:
                channels.append(Channel(f"{name} of {cell}", name, {cell: -1}, (name,), cell, move=move))
        return channels

    def changes(self) -> dict[str, Terms]:
        """For each cell that holds people and that can change, the channels that change it."""
        terms = defaultdict(list)
        for channel in self.channels:
            for cell, net in channel.change.items():
                terms[cell].append(Term(net, channel))
            if channel.move:
                terms[channel.source].append(Term(1, channel, is_arrival=True))
        return {cell: terms[cell] for cell in self.cells if cell in terms}


def _may_end_in(flow: Flow, stage: int, stages: int) -> bool:
    """Under a shape that is not whole, some people skip a stage. All are alike, so it may as well be the last."""
    if isinstance(flow.shape, Node):
        return True
    return stage == stages or (stage == stages - 1 and flow.shape != stages)
