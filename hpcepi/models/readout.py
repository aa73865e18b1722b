"""The arguments of the lines of `observe`, worked out from what runs hold. It serves every kind of model."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from hpcepi.jit import bare_kernel
from hpcepi.models.delays import DelayedEvents
from hpcepi.models.process import Readings, Schedule, Watch
from hpcepi.models.toml.lower.evaluation import Cells, as_cell, evaluate, read
from hpcepi.models.toml.lower.program import CONSTANTS
from hpcepi.models.toml.lower.shapes import joined
from hpcepi.models.toml.lower.writer import Scope, Writer
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.observations import Observation, name_of_column
from hpcepi.models.toml.parse.syntax import Node


def begin_writing(
    watch: Watch, model: Description | None, expressions: Sequence[Node], given: Iterable[str]
) -> tuple[Writer, Scope]:
    """Each of the given names stands for a cell of that name."""
    writer = Writer(model, watch.start)
    scope = {name: writer.declare(name, model.shape_of(name) if model else ()) for name in given}
    with writer.zero_over_zero_as_zero():
        return writer, writer.scope_for(expressions, scope)


class _Delay:
    """One delayed(events, mean, sd). The events are worked out for each day, as soon as the runs have passed it."""

    def __init__(self, node: Node, cell: str, writer: Writer, scope: Scope) -> None:
        self.cell = cell
        self._writer = writer
        with writer.zero_over_zero_as_zero():
            events, mean, sd = (writer.value(operand, scope) for operand in node.operands)
        self.shape = joined(*map(writer.shape_of, (events, mean, sd)))
        self._events = writer.spread(events, self.shape)
        self._settings = [writer.spread(one, self.shape) if writer.shape_of(one) else one for one in (mean, sd)]
        self.history = DelayedEvents(math.inf)

    def note_days(self, first_day: int, cells: Cells, days: int, runs: int) -> None:
        found = evaluate(self._writer, cells, in_bulk=True)
        events = read(self._events, found)
        mean, sd = (read(setting, found)[:, 0] for setting in self._settings)
        self.history.add_days(first_day, np.broadcast_to(events, (len(events), days, runs)), mean, sd)


class _Lines:
    """Those of one schedule."""

    def __init__(self, schedule: Schedule, observed: Mapping[str, Observation], readout: "Readout") -> None:
        self.periods = np.array(schedule.periods, np.int64).reshape(-1, 2)
        self.columns = {
            name_of_column(name, line): numbers
            for line, of_line in schedule.columns.items()
            for name, numbers in of_line.items()
        }
        arguments = [argument for line in schedule.observe for argument in observed[line].arguments]
        self.writer, scope = readout.begin_writing(arguments, self.columns)
        self.delays = {node: readout.delays[node] for argument in arguments for node in argument.find("delayed")}
        scope = {**scope, **{node: self.writer.declare(one.cell, one.shape) for node, one in self.delays.items()}}

        with self.writer.zero_over_zero_as_zero():  # as in a rate, so that a share of nobody is 0
            self.operands = {
                line: [self.writer.value(node, scope) for node in observed[line].arguments] for line in schedule.observe
            }
        instructions = self.writer.stages[CONSTANTS]
        self.names_read = {operand for instruction in instructions for operand in instruction.operands}
        self.names_read.update(*self.operands.values())


class Readout:
    """`names` are those of the parameters and of the state that the lines read. `counts` are the flows among them.

    Without a `model`, each is one number.
    """

    def __init__(
        self,
        observed: Mapping[str, Observation],
        watch: Watch,
        names: Collection[str],
        counts: Collection[str],
        model: Description | None = None,
    ) -> None:
        self._watch = watch
        self._names = [*names, "t"]
        self._counts = counts
        self._model = model
        nodes = [node for line in observed.values() for one in line.arguments for node in one.find("delayed")]
        self.delays = {
            node: _Delay(node, f"delayed({number})", *self.begin_writing(node.operands))
            for number, node in enumerate(dict.fromkeys(nodes))
        }
        self._lines = [_Lines(schedule, observed, self) for schedule in watch.schedules]

    def begin_writing(self, expressions: Sequence[Node], more_names: Iterable[str] = ()) -> tuple[Writer, Scope]:
        return begin_writing(self._watch, self._model, expressions, [*self._names, *more_names])

    def counts_read(self, schedule: int) -> list[str]:
        """Those whose sums over its periods it needs."""
        return [name for name in self._counts if name in self._lines[schedule].names_read]

    # What delays need

    def begin(self, *, keeps_all_days: bool) -> None:
        longest = max((int(np.diff(lines.periods).max()) for lines in self._lines), default=0)
        for delay in self.delays.values():
            delay.history = DelayedEvents(math.inf if keeps_all_days else longest)

    def note_days(self, first_day: int, daily: Cells, parameters: Cells) -> None:
        """`daily` has the state of each of the next days as [cell, day, run], and `parameters` is [1, 1, run]."""
        for delay in self.delays.values():
            _, days, runs = next(iter(daily.values())).shape
            times = np.arange(first_day, first_day + days, dtype=float)[None, :, None]
            delay.note_days(first_day, daily | parameters | {"t": times}, days, runs)

    # Reading

    def read_period(self, schedule: int, period: int, cells: Cells, shape: tuple[int, int]) -> Readings:
        """For one period that has just ended. `cells` is [cell, filter, particle], with each flow's sum over it."""
        lines = self._lines[schedule]
        given = cells | {name: as_cell(numbers[:, period]) for name, numbers in lines.columns.items()}
        given["t"] = as_cell(lines.periods[period, 1])
        for delay in lines.delays.values():
            given[delay.cell] = delay.history.expect(lines.periods[period : period + 1]).reshape(-1, *shape)
        found = evaluate(lines.writer, given, in_bulk=True)
        return {line: [read(one, found)[:, None] for one in operands] for line, operands in lines.operands.items()}

    def read_course(
        self,
        schedule: int,
        places: np.ndarray,
        daily: Cells,
        parameters: Cells,
        shape: tuple[int, int],
        totals: Collection[str] = (),
    ) -> Readings:
        """For any periods at once. `daily` has the state from day 0 on, as in `note_days`.

        It holds the counts that are named in `totals` as running totals.
        """
        lines = self._lines[schedule]
        periods = lines.periods[places]
        given = parameters | {name: numbers[:, places, None] for name, numbers in lines.columns.items()}
        given["t"] = periods[None, :, 1, None].astype(float)
        for name in lines.names_read.intersection(daily):
            by_day = daily[str(name)]
            if name in totals:
                given[str(name)] = by_day[:, periods[:, 1]] - by_day[:, periods[:, 0]]
            else:
                given[str(name)] = sum_periods(by_day, periods) if name in self._counts else by_day[:, periods[:, 1]]
        for delay in lines.delays.values():
            given[delay.cell] = delay.history.expect(periods)

        found = evaluate(lines.writer, given, in_bulk=True)

        def by_filter(numbers: np.ndarray) -> np.ndarray:
            return numbers.reshape(*numbers.shape[:2], *(shape if numbers.shape[2] > 1 else (1, 1)))

        return {line: [by_filter(read(one, found)) for one in operands] for line, operands in lines.operands.items()}


def join_periods(by_period: list[Readings]) -> Readings:
    first, *others = by_period
    if not others:
        return first
    joined_readings = {}
    for line in first:
        by_argument = zip(*(readings[line] for readings in by_period), strict=True)
        joined_readings[line] = [np.concatenate(np.broadcast_arrays(*one), axis=1) for one in by_argument]
    return joined_readings


def as_parameter(of_runs: np.ndarray) -> np.ndarray:
    """Return a cell for `Readout`. What is the same in all runs is then worked out only once."""
    is_shared = (of_runs == of_runs[0]).all()
    return (of_runs[:1] if is_shared else of_runs)[None, None, :].copy()


def sum_periods(daily: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """From [cell, day, run] to [cell, period, run]."""
    sums = np.zeros((len(daily), len(periods), daily.shape[2]))
    _add_days(np.ascontiguousarray(daily), periods, sums)
    return sums


@bare_kernel
def _add_days(daily: np.ndarray, periods: np.ndarray, sums: np.ndarray) -> None:
    for cell in range(len(daily)):
        for period in range(len(periods)):
            for day in range(max(periods[period, 0] + 1, 0), periods[period, 1] + 1):
                for run in range(daily.shape[2]):
                    sums[cell, period, run] += daily[cell, day, run]
