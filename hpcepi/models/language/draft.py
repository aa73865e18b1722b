"""A program while it is being written, with what all its parts need to know."""

from hpcepi.models.language.description import Description
from hpcepi.models.language.network import Network
from hpcepi.models.language.program import TIME, Operand, count_cell, noisy_cell
from hpcepi.models.language.writer import Writer

STEP_LENGTH = "run.step_length"
STEP_MIDDLE = "run.step_middle"


class Draft(Writer):
    def __init__(self, model: Description) -> None:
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
        self.state = [*self.series.values(), *chained_cells]

    def sum_chains(self) -> None:
        """Bring the size of each compartment that has a chain of cells up to date."""
        for compartment, chain in self.network.chains.items():
            self.set(compartment, self.sum_of(chain))
