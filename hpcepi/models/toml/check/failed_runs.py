"""Why a run has failed, in words, from its rates and its compartments at that moment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcepi.inputs.dates import show_day
from hpcepi.models.toml.check import per_person_rates as per_person
from hpcepi.models.toml.lower.binomial import MOST_EVENTS_A_STEP
from hpcepi.models.toml.lower.operations import ROUNDING
from hpcepi.models.toml.lower.program import FIRST_CHECK, TIME, Check, Fault, Program, rate_cell
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.flows import Flow

_MOST_COMPARTMENTS_SHOWN = 20


class FailedRun(NamedTuple):
    model: Description
    program: Program
    status: int
    read: Callable[[str], np.ndarray]  # the numbers of a cell that a failed run keeps

    def rate(self, name: str) -> np.ndarray:
        people = self.read(self.model.flows[name].source) if self.model.has_steady_stages(name) else 1
        return self.read(rate_cell(name)) * people

    def diagnose(self) -> str:
        if self.status >= FIRST_CHECK:
            cause = self._failed_check(self.program.checks[self.status - FIRST_CHECK])
        else:
            cause = self._senseless_rate() or self._coarse_step() or self._overdraft() or self._runaway()
        time = self.read(TIME)[0]
        date = f" ({show_day(time, self.model.data.start)})" if self.model.data.start else ""
        return f"on day {time:.4g}{date}, {cause}"

    def _where(self, array: str, cell: int) -> str:
        shape = self.program.shapes.get(array)
        return f" where {self.model.strata.describe_cell(shape, cell)}" if shape else ""

    def _failed_check(self, check: Check) -> str:
        values = self.read(check.cell)
        cell = int(np.argmin((values >= check.least) & (values <= check.most)))
        return check.problem.format(f"{values[cell]:.10g}{self._where(check.cell, cell)}")

    def _describe_state(self, flow: Flow, cell: int) -> str:
        """All compartments or, if they are many, those that the flow reads or changes."""
        names = list(self.model.compartments)
        if len(names) > _MOST_COMPARTMENTS_SHOWN:
            concerned = {*flow.change, *self.model.definitions.names_read(flow.expression)}
            names = [name for name in names if name in concerned] or names[:_MOST_COMPARTMENTS_SHOWN]
        sizes = ", ".join(f"{name} = {self.read(name)[cell]:.6g}" for name in names)
        return sizes + self._where(names[0], cell)

    def _senseless_rate(self) -> str:
        least = -ROUNDING if self.status == Fault.BAD_RATE else -np.inf
        for name in self.model.rates():
            rates = self.rate(name)
            is_senseless = (rates < least) | ~np.isfinite(rates)
            if not is_senseless.any():
                continue
            cell = int(is_senseless.argmax())
            if name in self.model.moves:
                problem = f"the move {name} has the rate {rates[cell]:.4g}{self._where(rate_cell(name), cell)}."
            else:
                state = self._describe_state(self.model.flows[name], cell)
                problem = f"the flow {name} has the rate {rates[cell]:.4g}, with {state}."
            if np.isinf(rates[cell]) and any(map(self.model.definitions.divides, self.model.rates()[name])):
                problem += " If it divides by a size that can be 0, write max(…, 1) for that size."
            return f"{problem} Keep it finite and at 0 or more."
        return ""

    def _coarse_step(self) -> str:
        if self.status != Fault.TOO_COARSE:
            return ""
        speeds = {}  # for each person
        for name, flow in self.model.flows.items():
            for source in flow.taken:
                speeds[name, source] = abs(self.rate(name)) / (abs(self.read(source)) + ROUNDING)
        fastest_flow = max((speed.max() for speed in speeds.values()), default=-1)
        for name in self.model.moves:
            if self.rate(name).max() > fastest_flow:
                return f"the move {name} is too fast even for a small part of a step. Lower step, or its rate."
        if not speeds:
            return ""

        name, source = max(speeds, key=lambda exit_: speeds[exit_].max())
        flow = self.model.flows[name]
        where = self._where(source, int(speeds[name, source].argmax()))
        problem = f"the flow {name} drains {source} within one step{where}."
        if per_person.ignores_source(flow, source, self.model):
            return f"{problem} {self._advise_on_overdraft(flow, self.rate(name).max(), source, count=1)}"
        if flow.mean:
            return f"{problem} Lower step to less than the stay's mean divided by its shape."
        return f"{problem} Lower step, or make the rate vanish with {source}."

    def _overdraft(self) -> str:
        if self.status != Fault.BAD_RATE:
            return ""
        for name, flow in self.model.flows.items():
            rates = self.rate(name)
            for source, count in flow.may_overdraw().items():
                people = self.read(source)
                for cell in np.flatnonzero((rates > 0) & (people < count)).tolist():
                    where = self._where(source, cell)
                    return (
                        f"the flow {name} has the rate {rates[cell]:.4g} and takes {count} from {source}, which holds "
                        f"{people[cell]:g}{where}. {self._advise_on_overdraft(flow, rates[cell], source, count)}"
                    )
        return ""

    def _advise_on_overdraft(self, flow: Flow, rate: float, source: str, count: int) -> str:
        guard = f'the rate with "if {source} >= {count} else 0".'
        if not per_person.ignores_source(flow, source, self.model):
            return f"End {guard}"
        if rate <= 1:  # hardly a number of doses or beds, and the guard would only hide the mistake
            return per_person.question(flow, source)
        return f"{per_person.question(flow, source)} If a fixed number of people a day is meant, end {guard}"

    def _runaway(self) -> str:
        advice = "Lower the rates of its moves"
        if self.model.flows:
            name = max(self.model.flows, key=lambda flow: self.rate(flow).sum())
            state = self._describe_state(self.model.flows[name], int(self.rate(name).argmax()))
            advice = f"The busiest flow is {name}, with {state}. Bound its growth"
        if self.status == Fault.TOO_MANY_EVENTS:
            return (
                f"the run passes the limit of {self.model.max_events:,} events. {advice}, or raise [model] max_events."
            )
        return f"the run passes the limit of {MOST_EVENTS_A_STEP:g} events in a step. {advice}."
