"""A program while it is being written, with what all its parts need to know."""

from hpcepi.models.language.description import Description
from hpcepi.models.language.network import Network, Terms
from hpcepi.models.language.program import CONSTANTS, TIME, Operand, count_cell, noisy_cell
from hpcepi.models.language.syntax import Node
from hpcepi.models.language.writer import Scope, Writer

CLOSES_DAY = "run.closes_day"  # in the stage CLOSE_DAY, whether that is due in this lane
STEP_LENGTH = "run.step_length"
STEP_MIDDLE = "run.step_middle"


class Draft(Writer):
    """Without `keeps_series`, a flow is counted only if an outcome needs that."""

    def __init__(self, model: Description, *, keeps_series: bool) -> None:
        super().__init__()
        self.model = model
        self.network = Network(model)
        self.begin(CONSTANTS)
        given = {name: name for name in sorted(model.parameters)}
        unchanging = [name for name in model.definitions.expressions if name not in model.changing_values]
        self.constants = self.define(model.definitions, unchanging, given, in_own_cells=True)  # a scope

        self.series = {name: name for name in model.compartments}
        self.series |= {name: count_cell(name) for name in model.flows}
        self.series |= {name: name for name in model.switches}
        self.series |= {name: noisy_cell(name) for name in model.noise}
        self.during_run = {**self.constants, **self.series, "t": TIME}  # a scope, which lacks the changing values
        if keeps_series:
            self.series |= {name: f"value({name})" for name in model.values}

        chained_cells = [cell for chain in self.network.chains.values() for cell in chain]
        names_watched = set().union(*(aggregate.names() for aggregate in model.aggregates()))
        self.counted_flows = [name for name in model.flows if keeps_series or name in names_watched]
        uncounted = model.flows.keys() - set(self.counted_flows)
        self.state = [cell for name, cell in self.series.items() if name not in uncounted] + chained_cells

    def expression(self, node: Node, scope: Scope) -> Operand:
        """Like `value`, but it first works out the model's values that the expression uses."""
        definitions = self.model.definitions
        return self.value(node, self.define(definitions, definitions.needed_by([node]), scope))

    def counts(self) -> dict[str, Terms]:
        """For the count of each flow that is counted, the channels that add to it."""
        return {
            count_cell(flow): [(1, channel) for channel in self.network.channels_of[flow] if channel.is_counted]
            for flow in self.counted_flows
        }

    def sum_chains(self) -> None:
        """Bring the size of each compartment that has a chain of cells up to date."""
        for compartment, chain in self.network.chains.items():
            self.set(compartment, self.sum_of(chain))
