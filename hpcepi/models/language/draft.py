"""A program while it is being written, with what all its parts need to know."""

from hpcepi.models.language.description import Description
from hpcepi.models.language.network import Network, Terms
from hpcepi.models.language.program import TIME, Operand, count_cell, noisy_cell
from hpcepi.models.language.writer import Writer

STEP_LENGTH = "run.step_length"
STEP_MIDDLE = "run.step_middle"


class Draft(Writer):
    """Without `keeps_series`, a flow is counted only if an outcome needs that."""

    def __init__(self, model: Description, *, keeps_series: bool) -> None:
        super().__init__()
        self.model = model
        self.network = Network(model)
        self.parameters: dict[str, Operand] = {name: name for name in sorted(model.parameters)}

        self.series = {name: name for name in model.compartments}
        self.series |= {name: count_cell(name) for name in model.flows}
        self.series |= {name: name for name in model.switches}
        self.series |= {name: noisy_cell(name) for name in model.noise}
        self.during_run = {**self.parameters, **self.series, "t": TIME}  # what names mean there

        chained_cells = [cell for chain in self.network.chains.values() for cell in chain]
        names_watched = set().union(*(aggregate.names() for aggregate in model.aggregates()))
        self.counted_flows = [name for name in model.flows if keeps_series or name in names_watched]
        uncounted = model.flows.keys() - set(self.counted_flows)
        self.state = [cell for name, cell in self.series.items() if name not in uncounted] + chained_cells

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
