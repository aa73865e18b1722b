"""The process of a model in TOML: particles as runs in the lanes, which can be paused, copied and changed."""

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.errors import InputError
from hpcepi.jit import bare_kernel
from hpcepi.models.interface import Batch
from hpcepi.models.loaded import with_own
from hpcepi.models.process import Period, Process, Readings, Watch
from hpcepi.models.toml.check.parameter_uses import names_in_checked_settings, names_read_during_run, names_under_noise
from hpcepi.models.toml.lanes.layout import ENDED, GOING, Recording
from hpcepi.models.toml.lanes.runs import Runs
from hpcepi.models.toml.lower import ending
from hpcepi.models.toml.lower.builder import SOON
from hpcepi.models.toml.lower.evaluation import Readout, evaluate, read
from hpcepi.models.toml.lower.event_stages import awaited_events, first_time_after, next_time_cell
from hpcepi.models.toml.lower.program import DAY, STOPPED, Fault, count_cell, noisy_cell, tally_cell
from hpcepi.models.toml.lower.writer import Scope, Writer
from hpcepi.models.toml.model import TomlModel
from hpcepi.models.toml.parse.syntax import Node

_VALUES_AT_ONCE = 2**18


class LaneProcess(Process):
    def __init__(self, model: TomlModel, watch: Watch) -> None:
        self._model = model
        self._watch = watch
        description = model.description
        self.most_runs = max(_VALUES_AT_ONCE // model.count_values(watch.point), model.count_lanes())

        observed = description.names_observed()
        self._tallied = description.tallied
        cells = {name: name for name in [*model.parameters, *description.compartments, *description.switches]}
        cells |= {name: tally_cell(name) for name in self._tallied}
        cells |= {name: noisy_cell(name) for name in description.noise}
        self._observed_cells = {name: cell for name, cell in cells.items() if name in observed}
        writer, scope = self._begin_writing(description.observed_arguments(), {**self._observed_cells, "t": "t"})
        self._readout = Readout(description.observed, writer, scope)

    def _begin_writing(self, expressions: list[Node], given: dict[str, str]) -> tuple[Writer, Scope]:
        description = self._model.description
        writer = Writer(description)
        for name, cell in given.items():
            writer.declare(cell, description.shape_of(name))
        with writer.zero_over_zero_as_zero():
            scope = writer.scope_for(expressions, given)
        return writer, scope

    def start_paths(self, values: np.ndarray, streams: np.ndarray, batch: Batch, is_wanted: np.ndarray) -> None:
        self.start(values, streams, batch)
        self._batch = batch
        self._is_wanted = is_wanted
        self._is_refused[:] = False  # the filters have left those out
        self._runs.status[~is_wanted] = ENDED

    def start(self, values: np.ndarray, streams: np.ndarray, batch: Batch | None = None) -> None:
        filters, particles, words = streams.shape
        sets = filters * values.shape[1]
        parameters, is_sound, room = self._model.screen(self._watch.point, self._watch.names, values.reshape(sets, -1))
        self._recording: Recording | None = None
        if batch is None:
            self._runner = self._model.runner(room, keeps_outcomes=False)
        else:
            self._runner, self._recording = self._model.open_batch(batch, room, [filters], [len(batch.trajectories)])
        copies = filters * particles // sets
        self._runs = self._runner.start(np.repeat(parameters, copies, 0), streams.reshape(-1, words), self._recording)
        self.streams = self._runs.streams
        self._spare = np.empty_like(self._runs.values)
        self._shape = (filters, particles)
        self._day = 0
        self._values = values
        self._is_refused = np.repeat(~is_sound, copies)
        # What is the same for all particles of a filter is then worked out only once for it.
        self._parameters_of_filters = parameters if batch is None and copies == particles else None

    def advance(self, period: Period) -> None:
        if period.after > self._day and self._tallied:
            self._runner.advance(self._runs, period.after, self._recording)
        for flow in self._tallied:
            self._view(tally_cell(flow))[:] = 0.0
        self._runner.advance(self._runs, period.until, self._recording)
        self._day = period.until
        if len(self._is_refused):  # so far those have run on the values of others
            self._runs.status[self._is_refused] = Fault.BAD_RATE
            self._is_refused = self._is_refused[:0]

    def _view(self, cell: str) -> np.ndarray:
        return self._runner.view(self._runs, cell)

    def read(self) -> Readings:
        cells = {}
        for cell in self._observed_cells.values():
            if self._parameters_of_filters is not None and cell in self._model.columns:
                cells[cell] = self._parameters_of_filters[None, :, None, self._model.columns[cell]]
            else:
                cells[cell] = np.ascontiguousarray(self._view(cell).T).reshape(-1, *self._shape)
        return self._readout.read(cells, self._day)

    def select(self, filters: np.ndarray, ancestors: np.ndarray) -> None:
        if len(filters) < self._shape[0]:
            self._values = self._values[filters]
            if self._parameters_of_filters is not None:
                self._parameters_of_filters = self._parameters_of_filters[filters]
        self._shape = (len(filters), self._shape[1])
        copies = self._spare[: ancestors.size]
        _copy_ancestors(self._runs.values, filters, ancestors, copies)
        self._spare = self._runs.values
        self.streams = self.streams[: ancestors.size]
        self._runs = Runs(copies, self.streams)

    def set_parameters(self, name: str, values: np.ndarray) -> None:
        self._view(name)[:, 0] = values.ravel()
        self._parameters_of_filters = None

    def can_set(self, name: str) -> bool:
        description = self._model.description
        is_fixed = name in names_in_checked_settings(description) | names_under_noise(description)
        return name in names_read_during_run(description) and not is_fixed

    def has_failed(self) -> np.ndarray:
        return self._runs.status.reshape(self._shape) > ENDED

    def explain_failure(self, filter_: int) -> str:
        try:
            self._model.check(with_own(self._watch.point, self._watch.names, self._values[filter_, 0]))
        except InputError as error:
            return str(error)
        run = filter_ * self._shape[1] + int(self.has_failed()[filter_].argmax())
        return self._model.diagnose(self._runner, self._runs.only(run))

    def finish_paths(self) -> None:
        self._runner.advance(self._runs, recording=self._recording)
        self._model.fill_batch(self._batch, self._runner, self._runs)

    def begin_scenario(self, future: Values) -> None:
        """The values may call back a path that has ended. If they do not, they still act on its outcomes."""
        if all(self._watch.point[name] == value for name, value in future.items()):
            return
        runs = self._runs
        has_ended = self._is_wanted & (runs.status == ENDED)
        if has_ended.any():
            woken = self._wait_for_today(has_ended)
            goes_on = has_ended & self._is_called_back(woken, future)
            runs.values[goes_on] = woken.values[goes_on]
            runs.status[has_ended & ~goes_on] = GOING  # only to be finished again
        self._change_values(runs, future)
        self._runner.revisit(runs, ending.finishing)

    def _wait_for_today(self, has_ended: np.ndarray) -> Runs:
        """Return copies of the paths, in which those that have ended have stood still up to the present day."""
        runner = self._runner
        woken = self._runs.copy()
        days = runner.view(woken, DAY)[:, 0]
        counts = [cell for cell in map(count_cell, self._model.description.counted) if cell in runner.program.state]
        for day in range(int(days[has_ended].min()) + 1, self._day + 1):
            is_idle = has_ended & (days < day)
            days[is_idle] = day
            for cell in counts:
                runner.view(woken, cell)[is_idle] = 0.0
            woken.status[:] = np.where(is_idle, GOING, ENDED)
            runner.revisit(woken, ending.idle_day, self._recording)
        woken.status[:] = np.where(has_ended, GOING, ENDED)
        return woken

    def _is_called_back(self, woken: Runs, future: Values) -> np.ndarray:
        """Whether it is the scenario that lets each go on. A `stop_when` that merely no longer holds does not."""
        runner = self._runner
        unchanged = woken.copy()
        runner.revisit(unchanged, ending.second_look)
        self._change_values(woken, future)
        runner.revisit(woken, ending.second_look)
        last_day = self._model.last_day({**self._watch.point, **future})
        has_reason = (unchanged.status == ENDED) | (self._view(STOPPED)[:, 0] == 0)
        for name in awaited_events(self._model.description):
            has_reason |= runner.view(woken, next_time_cell(name))[:, 0] <= last_day + SOON
        return has_reason & (woken.status != ENDED)

    def _change_values(self, runs: Runs, values: Values) -> None:
        """Give the runs other values from the close of the present day on. Their timed events follow those."""
        runner = self._runner
        parameters = self._model.parameters
        for name, value in values.items():
            runner.view(runs, name)[:] = value
        timed = {name: event for name, event in self._model.description.events.items() if event.times}
        settings = [node for event in timed.values() for node in event.timing]
        writer, scope = self._begin_writing(settings, {name: name for name in parameters})
        times = {name: first_time_after(writer, event, float(self._day), scope) for name, event in timed.items()}
        cells = evaluate(writer, {name: runner.view(runs, name)[None] for name in parameters}, in_bulk=True)
        for name, time in times.items():
            runner.view(runs, next_time_cell(name))[:] = read(time, cells)[0]


@bare_kernel
def _copy_ancestors(states: np.ndarray, filters: np.ndarray, ancestors: np.ndarray, copies: np.ndarray) -> None:
    particles = ancestors.shape[1]
    for kept in range(len(filters)):
        for particle in range(particles):
            source = filters[kept] * particles + ancestors[kept, particle]
            target = kept * particles + particle
            for column in range(states.shape[1]):
                copies[target, column] = states[source, column]
