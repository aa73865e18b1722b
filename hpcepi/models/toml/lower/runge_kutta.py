"""One try of the classical Runge–Kutta method, on the amounts that the channels move.

A try looks at the rates four times. After each of the first three, the cells hold the sizes for the next look. Those
for the last look are also a guess at the result, of a lower order. How far the result lies from it tells of its error.
"""

from collections.abc import Callable
from typing import NamedTuple

from hpcepi.models.toml.lower.builder import STEP_LENGTH, ProgramBuilder
from hpcepi.models.toml.lower.network import Channel, Terms
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import OF_TIME, RATES, Operand, Part
from hpcepi.models.toml.lower.rates import Rates

NOW = "run.now"  # the time of the look


class Span(NamedTuple):
    """The stretch of time that a try covers."""

    beginning: Operand
    middle: Operand
    end: Operand
    length: Operand


class Try:
    """`name` begins the names of its stages and cells. `before` gives the cell that holds a size at its beginning."""

    def __init__(
        self, builder: ProgramBuilder, rates: Rates, name: str, span: Span, before: Callable[[str], str]
    ) -> None:
        self._draft = builder
        self._rates = rates
        self._name = name
        self._span = span
        self.before = before
        self._looked_at = cells_read_by_rates(builder)
        self.changes = builder.network.changes()
        self.unstable = f"{name}.unstable"  # whether some cell loses people too fast for so long a try
        self.doubtful = f"{name}.doubtful"  # whether that is so, or some size is negative or may be inexact

    def moved(self, channel: Channel) -> str:
        return f"{self._name}.moved({channel.name})"

    def after(self, cell: str) -> str:
        return f"{self._name}.after({cell})"

    def stage(self, slope: str) -> str:
        return f"{self._name}: {slope} slope"

    def begin(self) -> None:
        """The first and last looks lie just inside, so that a jump at an edge falls on the right side."""
        self._draft.assign(NOW, "t + 1e-9 * h", t=self._span.beginning, h=STEP_LENGTH)

    def write(self) -> list[Part]:
        builder = self._draft
        span = self._span
        next_look = {cell: cell for cell in self.changes if cell in self._looked_at}  # the others can wait

        builder.begin(self.stage("first"))
        builder.set(self.unstable, builder.mark(Operation.OR_DRAINS, self._outflows()))
        for channel, rate in self._rates.cells.items():
            builder.assign(self.moved(channel), "h / 6 * rate", h=span.length, rate=rate)
        self._look_ahead(next_look, share=0.5)
        builder.set(NOW, span.middle)

        builder.begin(self.stage("second"))
        self._add_to_moved(divisor=3.0)
        self._look_ahead(next_look, share=0.5)

        builder.begin(self.stage("third"))
        self._add_to_moved(divisor=3.0)
        guesses = {cell: next_look.get(cell, f"{self._name}.guess({cell})") for cell in self.changes}
        self._look_ahead(guesses, share=1.0)
        builder.assign(NOW, "end - 1e-9 * h", end=span.end, h=STEP_LENGTH)

        builder.begin(self.stage("fourth"))
        self._add_to_moved(divisor=6.0)
        for cell, terms in self.changes.items():
            builder.set(self.after(cell), self.after_moves(self.before(cell), cell, terms))
        pairs = [(self.after(cell), guess) for cell, guess in guesses.items()]
        builder.set(self.doubtful, builder.mark(Operation.OR_APART, pairs, earlier=self.unstable))

        rates = self._rates.parts
        return [
            *(OF_TIME, *rates, self.stage("first")),
            *(OF_TIME, *rates, self.stage("second")),
            *(*rates, self.stage("third")),
            *(OF_TIME, *rates, self.stage("fourth")),
        ]

    def after_moves(self, before: Operand, cell: str, terms: Terms) -> Operand:
        return self._draft.add_terms(before, self._draft.amounts(cell, terms, self.moved))

    def _outflows(self) -> list[tuple[Operand, ...]]:
        builder = self._draft
        limits: list[tuple[Operand, ...]] = []
        for cell, terms in self.changes.items():
            outflows = [
                builder.multiple_of(-term.net, self._rates.cells[term.channel]) for term in terms if term.net < 0
            ]
            if outflows:
                limits.append((builder.sum_of(outflows), cell, self._span.length))
        return limits

    def _add_to_moved(self, divisor: float) -> None:
        builder = self._draft
        weight = builder.formula("h / divisor", h=self._span.length, divisor=divisor)
        for channel, rate in self._rates.cells.items():
            moved = self.moved(channel)
            builder.assign(moved, "moved + weight * rate", moved=moved, weight=weight, rate=rate)

    def _look_ahead(self, targets: dict[str, str], share: float) -> None:
        """Put the size that each of these cells would have after a share of the try into its target."""
        builder = self._draft
        reach = builder.formula("h * share", h=self._span.length, share=share)
        for cell, target in targets.items():
            # Starting with a loss would cost a negation. The slope's opposite rounds alike, so that is used then.
            (first_net, first_rate), *others = builder.amounts(cell, self.changes[cell], self._rates.cells.__getitem__)
            sign = 1 if first_net > 0 else -1
            first_term = builder.multiple_of(abs(first_net), first_rate)
            slope = builder.add_terms(first_term, [(sign * net, rate) for net, rate in others])
            shift = builder.formula("reach * slope", reach=reach, slope=slope)
            builder.set(target, builder.add_terms(self.before(cell), [(sign, shift)]))
        builder.sum_chains(only=self._looked_at)


def cells_read_by_rates(builder: ProgramBuilder) -> set[Operand]:
    cells = {operand for instruction in builder.stages[RATES] for operand in instruction.operands}
    for compartment, chain in builder.network.chains.items():
        if compartment in cells:
            cells.update(chain)
    return cells
