"""A user's function or class behind hpcepi's model interface. Its code runs only when a method needs it."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.errors import InputError, RunError
from hpcepi.helpers.arrays import starts
from hpcepi.models.interface import Batch, Model, Tables
from hpcepi.models.simulators.child import Problem
from hpcepi.models.simulators.hosts import ClassHost, FunctionHost
from hpcepi.models.simulators.kept import lay_out
from hpcepi.models.simulators.parameters import parameter_of
from hpcepi.models.simulators.process import SimulatorFailed, SimulatorProcess, WornOut
from hpcepi.models.simulators.returns import ReturnedRuns
from hpcepi.models.simulators.spec import Simulator

_SECONDS_A_CALL = 0.05  # a process is looked at for leaks between calls
_ATTRIBUTES_OF_CLASS = ["version", "parameters", "outcomes", "series", "derived", "daily_counts", "has_defaults"]


class Callee(Protocol):
    """Where a host lives: in a SimulatorProcess or, for debugging, in this one."""

    def call(self, method: str, *arguments: Any) -> Any: ...

    def tidy(self) -> None: ...


def open_process(
    host: Callable[..., Any], simulator: Simulator, name: str, heed: Callable[[], None] = lambda: None
) -> SimulatorProcess:
    def set_up(root: Path) -> tuple[Callable[[], Any], list[Path]]:
        lay_out(simulator, root)
        return partial(host, simulator, name, root), [root / simulator.study_folder, root]

    return SimulatorProcess(set_up, heed)


def advise(problem: Problem, simulator: Simulator) -> str:
    """Return the problem's message, with the fix if it has a usual cause."""
    assert simulator.origin
    if problem.missing_file and not Path(problem.missing_file).is_absolute() and not simulator.stays_in_place:
        folders = [simulator.study_folder, str(Path(simulator.entry).parent), "."]
        places = [Path(folder, problem.missing_file) for folder in folders]
        found = [str(place) for place in places if Path(simulator.origin.root, place).exists()]
        name = simulator.as_named(found[0]) if found else problem.missing_file
        return (
            f"{problem.message}. A run finds only the files that the study keeps. If it reads that one, put files = "
            f'["{name}"] at the top of the study. If it writes there, let it make the folder first, with os.makedirs.'
        )
    if problem.missing_module:
        return (
            f"{problem.message}. Install it or, if it is a file of yours, list that in `files` at the top of the study."
        )
    if "cannot be interpreted as an integer" in problem.message:
        return f"{problem.message}. If an argument takes only whole numbers, annotate it, as in `days: int = 100`."
    return problem.message


class FunctionModel(Model):
    """Until its first runs have shown what it returns, it has only parameters."""

    def __init__(self, simulator: Simulator, name: str) -> None:
        self._simulator = simulator
        self._outputs = simulator.outputs
        self.parameters = {key: parameter_of(argument) for key, argument in simulator.signature.arguments.items()}
        if self._outputs:
            self.outcomes = [*self._outputs.outcomes.values(), *self._outputs.last_values.values()]
            self.series = list(self._outputs.series.values())
            self.daily_counts = simulator.daily_counts or []
        self.must_not_draw = False  # since a likelihood rests on a single run
        self.callee: Callee = open_process(FunctionHost, simulator, name)

    @property
    def seems_deterministic(self) -> bool:
        """Its first runs have shown no chance. That spares a fit its particles, but a sweep none of its replicates."""
        return bool(self._outputs and self._outputs.seems_deterministic)

    def last_day(self, p: Values) -> int | None:
        length = p.get(self._outputs.length_from) if self._outputs else None
        if self._outputs is None or not isinstance(length, int | float):
            return None
        return max(int(length) + self._outputs.days_after, 0)

    def prepare(self, p: Values, tables: Tables) -> Values:
        return p

    def simulate(self, shared: Values, batch: Batch) -> None:
        done = 0
        while done < len(batch.streams):
            with_series = len(batch.streams) if len(batch.slots) else len(batch.trajectories)
            runs = self.run_some(shared, batch.streams[done:], with_series - done, _SECONDS_A_CALL)
            fill_batch(batch, done, runs)
            done += len(runs.outcomes)

    def run_some(self, p: Values, streams: np.ndarray, with_series: int, seconds: float) -> ReturnedRuns:
        """Do at least the first of these runs, and begin no more after so many seconds. Raises SimulatorFailed."""
        while True:
            try:
                runs = self.callee.call("run", p, streams, with_series, seconds, self.must_not_draw)
            except WornOut as failure:  # the new process does only what this one has managed, or else just one run
                streams = streams[: max(failure.run, 1)]
            except SimulatorFailed as failure:
                failure.args = (advise(failure.problem, self._simulator),)
                raise
            else:
                self.callee.tidy()
                return runs


def fill_batch(batch: Batch, first: int, runs: ReturnedRuns) -> None:
    """Put the runs into the batch from this place on, as `hpcepi.record` would."""
    batch.outcomes[first : first + len(runs.outcomes)] = runs.outcomes
    with_series = slice(first, first + len(runs.lengths))
    first_rows = starts(runs.lengths)
    batch.lengths[with_series] = runs.lengths
    batch.latest[with_series] = runs.days[first_rows[1:] - 1]

    recorded_days = np.flatnonzero(batch.slots >= 0)
    last_days = runs.lengths[:, None] - 1  # the engine decides what the days after a run's end hold
    batch.recorded[with_series] = runs.days[first_rows[:-1, None] + np.minimum(recorded_days, last_days)]
    for trajectory, start, stop in zip(batch.trajectories[first:], first_rows, first_rows[1:], strict=False):
        days = runs.days[start:stop][: len(trajectory)]
        trajectory[: len(days)] = days


class _Prepared(NamedTuple):
    """What the child prepares from. What comes of it stays there."""

    token: int
    values: Values
    tables: Tables


class ClassModel(Model):
    """An hpcepi.Model that has files of its own. Each method is answered by its process."""

    def __init__(self, simulator: Simulator, name: str) -> None:
        self._simulator = simulator
        self._times_prepared = 0
        self.callee: Callee = open_process(ClassHost, simulator, name)
        try:
            attributes = self._call("attributes", _ATTRIBUTES_OF_CLASS)
        except RunError as error:
            raise InputError(str(error)) from None
        vars(self).update(attributes)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return self.callee.call(method, *arguments)
        except SimulatorFailed as failure:
            failure.args = (advise(failure.problem, self._simulator),)
            raise

    def watched(self) -> dict[str, str]:
        return self._call("watched")

    def check(self, p: Values) -> None:
        self._call("answer", "check", p)

    def is_deterministic(self, p: Values) -> bool:
        return self._call("answer", "is_deterministic", p)

    def last_day(self, p: Values) -> int | None:
        return self._call("answer", "last_day", p)

    def derive(self, p: Values) -> Mapping[str, float]:
        return self._call("answer", "derive", p)

    def has_tables(self, p: Values) -> bool:
        return self._call("answer", "has_tables", p)

    def tables(self, p: Values) -> Tables:
        return self._call("answer", "tables", p)

    def prepare(self, p: Values, tables: Tables) -> _Prepared:
        self._times_prepared += 1
        return _Prepared(self._times_prepared, p, {name: dict(table) for name, table in tables.items()})

    def simulate(self, shared: _Prepared, batch: Batch) -> None:
        try:
            filled = self._simulate_there(shared, batch)
        except WornOut:
            filled = self._simulate_there(shared, batch)
        for ours, theirs in zip(batch, filled, strict=True):
            ours[...] = theirs
        self.callee.tidy()

    def _simulate_there(self, shared: _Prepared, batch: Batch) -> Batch:
        if not self._call("is_prepared", shared.token):
            self._call("prepare", *shared)
        return self._call("simulate", batch)
