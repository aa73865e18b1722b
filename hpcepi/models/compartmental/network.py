"""The model as the methods see it: stages that hold people, and channels that move them.

A compartment is one stage, or a chain of them if it has an Erlang stay. People enter at the first stage, and any other
flow takes them from all stages alike.
"""

from dataclasses import dataclass
from itertools import pairwise

from hpcepi.models.compartmental.description import Description, Flow
from hpcepi.models.compartmental.emitter import Emitter
from hpcepi.models.compartmental.syntax import Node, number


@dataclass(frozen=True)
class Channel:
    rate: str  # code, in terms of the flows' rates r0, r1, …
    change: dict[str, int]  # by stage
    flow: int | None  # whose count it adds to

    @property
    def taken(self) -> dict[str, int]:
        return {stage: -net for stage, net in self.change.items() if net < 0}


class Network:
    """Compartment j is the variable xj, and its stages are xj_0, xj_1, … if it has several."""

    def __init__(self, model: Description) -> None:
        self.model = model
        self.totals = {name: f"x{j}" for j, name in enumerate(model.compartments)}
        self.stages = {
            name: [f"{total}_{k}" for k in range(model.stages[name])] if model.stages[name] > 1 else [total]
            for name, total in self.totals.items()
        }
        self.all_stages = [stage for stages in self.stages.values() for stage in stages]
        self.channels = [channel for j, flow in enumerate(model.flows.values()) for channel in self._channels(j, flow)]

    def _channels(self, j: int, flow: Flow) -> list[Channel]:
        source = next((name for name, net in flow.change.items() if net < 0 and len(self.stages[name]) > 1), None)
        elsewhere = {self.stages[name][0]: net for name, net in flow.change.items() if name != source}
        if source is None:
            return [Channel(f"r{j}", elsewhere, j)]
        stages, share = self.stages[source], f"r{j} / larger({self.totals[source]}, 1e-300)"
        if flow.shape == 1:
            return [Channel(f"{share} * {stage}", elsewhere | {stage: -1}, j) for stage in stages]
        onward = [Channel(f"pace{j} * {a}", {a: -1, b: 1}, None) for a, b in pairwise(stages)]
        return [*onward, Channel(f"pace{j} * {stages[-1]}", elsewhere | {stages[-1]: -1}, j)]

    def sum_stages(self) -> list[str]:
        return [
            f"{self.totals[name]} = {' + '.join(stages)}" for name, stages in self.stages.items() if len(stages) > 1
        ]

    def rates(self, emit: Emitter) -> list[str]:
        """Code that sets each flow's rate rj, and from those each channel's aj."""
        lines = []
        for j, flow in enumerate(self.model.flows.values()):
            if flow.rate:
                lines.append(f"r{j} = {emit.rate(flow.rate)}")
            elif flow.mean:
                pace = Node("product", operands=(number(flow.shape), Node("divisor", operands=(flow.mean,))))
                lines += [f"pace{j} = {emit.value(pace)}", f"r{j} = pace{j} * {self.totals[flow.source]}"]
        return lines + [f"a{k} = {channel.rate}" for k, channel in enumerate(self.channels)]

    def may_drain(self) -> list[tuple[int, str, int]]:
        """The flow, the compartment and how many it takes, unless its rate plainly vanishes with that compartment."""
        return [
            (j, name, -net)
            for j, flow in enumerate(self.model.flows.values())
            for name, net in flow.change.items()
            if net < 0 and flow.rate and not (net == -1 and Node("name", name) in _factors(flow.rate))
        ]


def _factors(rate: Node) -> tuple[Node, ...]:
    return rate.operands if rate.kind == "product" else (rate,)
