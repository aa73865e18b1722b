"""A program while it is being written, with what all its parts need to know."""

from collections.abc import Callable, Container, Iterable

from hpcepi.models.toml.lower.network import Channel, Network, Room, Term, Terms
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import START, TIME, Check, Fault, Instruction, Operand, count_cell, noisy_cell
from hpcepi.models.toml.lower.shapes import Shape
from hpcepi.models.toml.lower.writer import Writer
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.syntax import Node

CLOSES_DAY = "run.closes_day"  # in the stage CLOSE_DAY, whether that is due in this lane
STEP_LENGTH = "run.step_length"
STEP_MIDDLE = "run.step_middle"
SOON = 1e-9  # days; moments this close together are one

Limits = Iterable[tuple[Operand, Operand]]  # each value with what it must not exceed


class ProgramBuilder(Writer):
    """The writer of a model's whole program.

    Without `keeps_series`, a flow is counted only if an outcome or a condition needs that.
    Without `keeps_outcomes`, the outcomes are left out.
    Without `draws`, every random number is replaced by its mean, and people need not be whole.
    """

    def __init__(
        self,
        model: Description,
        room: Room,
        *,
        keeps_series: bool = True,
        keeps_outcomes: bool = True,
        draws: bool = True,
    ) -> None:
        super().__init__(model)
        self.model = model
        self.network = Network(model, room)
        self.draws = draws
        self.has_whole_people = draws and model.method != "ode"
        self.checks: list[Check] = []
        given = {name: name for name in sorted(model.parameters)}
        unchanging = [name for name in model.definitions.expressions if name not in model.changing_values]
        self.constants = self.define(unchanging, given, in_own_cells=True)  # a scope

        changing = {name: name for name in [*model.compartments, *model.switches]}
        changing |= {name: count_cell(name) for name in model.counted}
        changing |= {name: noisy_cell(name) for name in model.noise}
        self.during_run = {**self.constants, **changing, "t": TIME}  # a scope, which lacks the changing values
        for name, cell in changing.items():
            self.declare(cell, model.shape_of(name))

        self.recorded = model.series if keeps_series else {}
        self.outcomes = model.outcomes if keeps_outcomes else {}
        followed = [*model.conditions(), *(model.aggregates() if keeps_outcomes else ())]
        watched = {*self.recorded, *model.tallied}.union(*(node.names() for node in followed))
        self.counted = [name for name in model.counted if name in watched]
        uncounted = set(model.counted) - watched
        self.state = [cell for name, cell in changing.items() if name not in uncounted]
        for chain in self.network.chains.values():
            self.state += [self.declare(cell, self.network.shape_of(cell)) for cell in chain]

    def shape_of_node(self, node: Node) -> Shape:
        return self.strata.shape_over(self.model.strata_rules.of(node))

    def keep(self, cell: str, shape: Shape = (), at_first: Operand = 0.0) -> str:
        """Make a cell part of the state. Without a shape, it keeps any that it has."""
        self.state.append(self.declare(cell, shape))
        if at_first != 0:
            stage = self._stage
            self.begin(START)
            self.set(cell, at_first)
            self._stage = stage
        return cell

    def setting(self, node: Node) -> Operand:
        return self.value(node, self.constants)

    def counts(self) -> dict[str, Terms]:
        """For the count of each flow that is counted, the channels that add to it."""
        terms: dict[str, Terms] = {count_cell(name): [] for name in self.counted}
        for channel in self.network.channels:
            for cell in filter(terms.__contains__, map(count_cell, channel.counts)):
                terms[cell].append(Term(1, channel))
        return {cell: some for cell, some in terms.items() if some}

    def count(self, name: str, people: Operand) -> None:
        if name in self.counted:
            self.add(count_cell(name), people)

    def add(self, cell: str, people: Operand, net: int = 1) -> None:
        """Add people at once, between two steps. They begin a fixed delay with a whole step."""
        people = self.widened(people, self.strata.shape)
        detours = self.network.detours(self.shape_of(people), cell, slot=1)
        self.set(cell, self.add_terms(cell, [(net, self.summed(people, self.shape_of(cell), *detours))]))

    def amounts(self, cell: str, terms: Terms, amount_of: Callable[[Channel], Operand]) -> list[tuple[int, Operand]]:
        """The terms of a cell as `add_terms` takes them, each in the cell's shape."""
        found = []
        for net, channel, is_arrival in terms:
            amount = amount_of(channel)
            detours = self.network.detours(self.shape_of(amount), cell, channel.move if is_arrival else None)
            found.append((net, self.summed(amount, self.shape_of(cell), *detours)))
        return found

    def sum_chains(self, only: Container[Operand] | None = None) -> None:
        """Bring the size of each compartment that has a chain of cells up to date."""
        for compartment, chain in self.network.chains.items():
            if only is None or compartment in only:
                self.set(compartment, self.summed(self.sum_of(chain), self.strata.shape))

    def any_of(self, marks: Iterable[Operand]) -> Operand:
        """One number, which is true if any cell of these is."""
        in_all = [self.summed(mark, ()) for mark in marks]
        return self.sum_of(in_all) if in_all else 0.0

    def mark(self, operation: Operation, tests: Iterable[tuple[Operand, ...]], earlier: Operand = 0.0) -> Operand:
        """One number, which is true if `earlier` is, or if an operation such as OR_ABOVE finds some fault."""
        marks: dict[Shape, Operand] = {(): earlier}
        for value, limit, *others in tests:
            shape = self.shape_of(value) or self.shape_of(limit)
            marks[shape] = self.apply(operation, value, limit, marks.get(shape, 0.0), *others)
        return self.any_of(mark for mark in marks.values() if mark != 0)

    def require(self, limits: Limits, fault: Fault | Check) -> None:
        """A run fails here if a value exceeds its limit or is NaN."""
        of_arrays = []
        for value, limit in limits:
            if self.shape_of(value) or self.shape_of(limit):
                of_arrays.append((value, limit))
            else:
                self._stage.append(Instruction(Operation.REQUIRE_AT_MOST, fault, (value, limit)))
        if of_arrays:
            self.require([(self.mark(Operation.OR_ABOVE, of_arrays), 0.0)], fault)

    def check(self, value: Operand, least: float, most: float, problem: str) -> None:
        """Require a range of one of the model's own numbers. `problem` is as for a `Check`."""
        check = Check(f"checked({len(self.checks) + 1})", least, most, problem)
        self.checks.append(check)
        self.set(check.cell, value)
        self.require([(least, check.cell), (check.cell, most)], check)
