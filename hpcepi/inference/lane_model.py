"""A TOML model at one point, some of whose parameters differ from run to run."""

import numpy as np

from hpcepi.data.spec import Data
from hpcepi.design.parameters import Values
from hpcepi.errors import RunError
from hpcepi.inference.likelihood import at_values
from hpcepi.inference.observing import Observing
from hpcepi.inference.swarm import PausedRuns
from hpcepi.models.interface import Batch
from hpcepi.models.toml.check.parameter_uses import names_in_checked_settings, names_read_during_run, names_under_noise
from hpcepi.models.toml.lanes.layout import ENDED, NO_TRAJECTORY, Recording
from hpcepi.models.toml.lanes.runs import Runner, Runs
from hpcepi.models.toml.lower.evaluation import Cells, evaluate, read
from hpcepi.models.toml.lower.event_stages import first_time_after, next_time_cell
from hpcepi.models.toml.lower.network import Room
from hpcepi.models.toml.lower.program import CONSTANTS, noisy_cell, tally_cell
from hpcepi.models.toml.lower.writer import Scope, Writer
from hpcepi.models.toml.model import TomlModel
from hpcepi.models.toml.parse.syntax import Node


class LaneProblem:
    """`values` is always [run, name], and replaces the point's values of those `names`."""

    def __init__(self, model: TomlModel, point: Values, names: list[str]) -> None:
        self._model = model
        self._description = model.description
        self._point = point
        self._names = names
        self._parameters = list(model.parameters)
        self._usual = np.array([point[name] for name in self._parameters], float)
        self._columns = [self._parameters.index(name) for name in names]

        description = model.description
        observed = description.names_observed()
        self.tallied = [name for name in description.counted if name in observed]
        cells = {name: name for name in [*self._parameters, *description.compartments, *description.switches]}
        cells |= {name: tally_cell(name) for name in self.tallied}
        cells |= {name: noisy_cell(name) for name in description.noise}
        self._observed_cells = {name: cell for name, cell in cells.items() if name in observed}

    def screen(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, Room]:
        """Return all parameters, which runs' values make sense, and room for those. The others get values that do."""
        parameters = np.tile(self._usual, (len(values), 1))
        if not self._names:
            return parameters, np.ones(len(values), bool), self._model.settings.at(self._point).room
        is_sound, room = self._model.settings.screen(self._point, dict(zip(self._names, values.T, strict=True)))
        parameters[:, self._columns] = values
        if not is_sound.all():
            parameters[~is_sound] = parameters[is_sound.argmax()] if is_sound.any() else self._usual
        return parameters, is_sound, room

    def find_changeable(self) -> np.ndarray:
        """For each name, whether another value in mid-run would act, and needs no check."""
        description = self._description
        changeable = names_read_during_run(description)
        changeable -= names_in_checked_settings(description) | names_under_noise(description)
        return np.array([name in changeable for name in self._names])

    def make_observing(self, data: Data) -> Observing:
        description = self._description
        arguments = [node for observation in description.observed.values() for node in observation.arguments]
        writer, scope = self._begin_writing(arguments, {**self._observed_cells, "t": "t"})
        return Observing(data, description.observed, writer, scope)

    def _begin_writing(self, expressions: list[Node], given: dict[str, str]) -> tuple[Writer, Scope]:
        description = self._description
        writer = Writer(description.data)
        writer.begin(CONSTANTS)
        for name, cell in given.items():
            writer.declare(cell, description.strata.shape_over(description.strata_rules.over.get(name, ())))
        with writer.zero_over_zero_as_zero():
            scope = writer.define(description.definitions, description.definitions.needed_by(expressions), given)
        return writer, scope

    def read_observed(self, paused: PausedRuns, shape: tuple[int, int], parameters: np.ndarray | None = None) -> Cells:
        """Return the cells that the observations read. If each filter's `parameters` are given, those are used."""
        cells = {}
        for cell in self._observed_cells.values():
            if parameters is not None and cell in self._model.parameters:
                cells[cell] = parameters[None, :, :, self._parameters.index(cell)]
            else:
                cells[cell] = np.ascontiguousarray(paused.view(cell).T).reshape(-1, *shape)
        return cells

    def start(self, values: np.ndarray, batch: Batch, streams: np.ndarray, is_wanted: np.ndarray) -> PausedRuns:
        """Start the runs of a batch. Those that are not wanted end at once. Raises RunError for unsound values."""
        parameters, is_sound, room = self.screen(values)
        for run in np.flatnonzero(is_wanted & ~is_sound):
            self._model.check({**self._point, **dict(zip(self._names, values[run].tolist(), strict=True))})
        runner = self._model.runner(room, keeps_series=len(batch.slots) > 0 or len(batch.trajectories) > 0)
        trajectory_of_run = np.arange(len(values))
        trajectory_of_run[len(batch.trajectories) :] = NO_TRAJECTORY
        recording = Recording(batch.slots, batch.recorded, trajectory_of_run, batch.trajectories)
        runs = runner.start(parameters, streams, recording)
        runs.status[~is_wanted] = ENDED
        return PausedRuns(runner, runs, self.tallied, recording)

    def change_values(self, runner: Runner, runs: Runs, values: Values, day: int) -> None:
        """Give the runs other values from the close of this day on. Their timed events follow those."""
        for name, value in values.items():
            runner.view(runs, name)[:] = value
        timed = {name: event for name, event in self._description.events.items() if event.times}
        settings = [node for event in timed.values() for node in (*event.times, event.every) if node]
        writer, scope = self._begin_writing(settings, {name: name for name in self._parameters})
        times = {name: first_time_after(writer, event, float(day), scope) for name, event in timed.items()}
        cells = evaluate(writer, {name: runner.view(runs, name)[None] for name in self._parameters}, in_bulk=True)
        for name, time in times.items():
            runner.view(runs, next_time_cell(name))[:] = read(time, cells)[0]

    def finish(self, paused: PausedRuns, batch: Batch, values: np.ndarray, is_wanted: np.ndarray) -> None:
        """Take the runs to their end, and fill the batch. Raises RunError if one that is wanted fails."""
        paused.advance_to_end()
        self._model.fill_batch(batch, paused.runner, paused.runs)
        for run in np.flatnonzero(is_wanted & (paused.runs.status > ENDED)).tolist():
            message = self._model.diagnose(paused.runner, paused.runs.only(run))
            raise RunError(at_values(self._names, values[run], message))
