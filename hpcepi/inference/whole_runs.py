"""The likelihood of a model that cannot be paused: the mean over whole runs, worked out from their series."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcepi.data.spec import Data
from hpcepi.design.parameters import Values
from hpcepi.errors import RunError, describe_exception
from hpcepi.inference.likelihood import Estimates, Followed, Likelihood
from hpcepi.inference.observing import Arguments, Notebook, Observing, of_particles
from hpcepi.inference.space import Space
from hpcepi.models.interface import Batch, Model
from hpcepi.models.toml.lower.evaluation import as_cell
from hpcepi.models.toml.lower.program import CONSTANTS
from hpcepi.models.toml.lower.writer import Writer
from hpcepi.models.toml.parse.observations import read_observation
from hpcepi.rng import algebra, bulk
from hpcepi.rng.generator import STATE_WORDS, split_mix

_VALUES_AT_ONCE = 2**20
_RUNS_AT_ONCE = 2**14


def prepare(model: Model, values: Values) -> Any:
    """Return what the runs with these values share. Raises whatever the model does."""
    model.check(values)
    return model.prepare(values, model.tables(values) if model.has_tables(values) else {})


def one_run_of(batch: Batch, run: int) -> Batch:
    only = slice(run, run + 1)
    return Batch(*(array if name == "slots" else array[only] for name, array in batch._asdict().items()))


class WholeRuns(Likelihood):
    most_runs = _RUNS_AT_ONCE

    def __init__(
        self, model: Model, model_file: str, data: Data, point: Values, names: list[str], *, is_deterministic: bool
    ) -> None:
        super().__init__(data, point, names, is_deterministic=is_deterministic)
        self._model = model
        self._model_file = model_file
        observed = {column.name: read_observation(column.text) for column in data.columns}
        names_read = set().union(*(observation.names() for observation in observed.values()))
        self._series = {name: place for place, name in enumerate(model.series) if name in names_read}
        self._parameters = [name for name in point if name in names_read and name not in self._series]
        writer = Writer()
        writer.begin(CONSTANTS)
        scope = {name: name for name in [*self._series, *self._parameters, "t"]}
        self._observing = Observing(data, observed, writer, scope)
        self._shared_by_all = None if names else prepare(model, point)

    def _prepare(self, values: Values) -> Any:
        return prepare(self._model, values) if self.names else self._shared_by_all

    def simulate_series(self, values: Values, streams: np.ndarray, periods: int) -> np.ndarray:
        """Return the observed series in the first so many periods, as [period, series, run]."""
        shared = self._prepare(values)
        days = self.data.periods[periods - 1].until + 1
        series = len(self._model.series)
        found = np.empty((periods, len(self._series), len(streams)))
        runs_at_once = max(_VALUES_AT_ONCE // (days * max(series, 1)), 1)
        for first in range(0, len(streams), runs_at_once):
            runs = slice(first, first + runs_at_once)
            daily = self._record_every_day(shared, streams[runs].copy(), days)
            for place, (name, column) in enumerate(self._series.items()):
                for row, period in enumerate(self.data.periods[:periods]):
                    if name in self._model.daily_counts:
                        in_period = daily[:, period.after + 1 : period.until + 1, column]
                        found[row, place, runs] = algebra.total(in_period, axis=1)
                    else:
                        found[row, place, runs] = daily[:, period.until, column]
        return found

    def _record_every_day(self, shared: Any, streams: np.ndarray, days: int) -> np.ndarray:
        """Return [run, day, series]. A run that has ended keeps its last values, and has daily counts of 0."""
        runs = len(streams)
        series = list(self._model.series)
        batch = Batch(
            streams=streams,
            outcomes=np.full((runs, len(self._model.outcomes)), math.nan),
            slots=np.arange(days),
            recorded=np.full((runs, days, len(series)), math.nan),
            trajectories=np.empty((0, 1, len(series))),
            latest=np.empty((runs, len(series))),
            lengths=np.zeros(runs, np.int64),
            cut_off=np.zeros(runs, np.int32),
        )
        self._model.simulate(shared, batch)
        if self._series and not batch.lengths.all():
            raise RunError("the model reported no series. Call hpcepi.record on every day, from day 0.")
        batch.latest[:, [series.index(name) for name in self._model.daily_counts]] = 0.0
        has_ended = batch.slots >= batch.lengths[:, None]
        return np.where(has_ended[:, :, None], batch.latest[:, None], batch.recorded)

    def _arguments(self, series: np.ndarray, parameters: dict[str, np.ndarray], row: int) -> Arguments:
        cells = {name: series[row, place, None, None] for place, name in enumerate(self._series)}
        return self._observing.arguments(cells | parameters, self.data.periods[row].until)

    def _as_cells(self, values: Values) -> dict[str, np.ndarray]:
        return {name: as_cell(values[name]) for name in self._parameters}

    def _weigh(self, series: np.ndarray, parameters: dict[str, np.ndarray]) -> Iterator[tuple[Arguments, np.ndarray]]:
        """For each row, its arguments and the runs' log-weights up to it."""
        log_weights = np.zeros(series.shape[2])
        for row in range(len(self.data.rows)):
            arguments = self._arguments(series, parameters, row)
            log_weights = log_weights + self._observing.log_weights(arguments, row, (1, len(log_weights)))[0]
            yield arguments, log_weights

    def _filter(
        self, estimates: Estimates, place: int, values: np.ndarray, streams: np.ndarray, periods: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Fill in one of the estimates. Returns the series, and the log-weights after each row that some run fits."""
        history: list[np.ndarray] = []
        series = np.empty(0)
        try:
            at_point = self.values_at(values)
            series = self.simulate_series(at_point, streams, periods)
            for row, (arguments, log_weights) in enumerate(self._weigh(series, self._as_cells(at_point))):
                if np.isnan(log_weights).any():
                    raise RunError(self._observing.describe_error(arguments, self.data.rows[row].until))
                if log_weights.max() == -math.inf:
                    estimates.misses[place] = self._observing.find_miss(arguments, row)
                    break
                history.append(log_weights)
            estimates.log_likelihoods[place] = algebra.log_mean_exp(log_weights)
        except Exception as error:
            if estimates.would_fail_first(place):
                estimates.first_error = self.locate_error(values, describe_exception(error, self._model_file))
            estimates.fail(place)
        return series, history

    def _estimate(
        self, values: np.ndarray, particles: int, streams: np.ndarray, at_least: np.ndarray, with_misses: bool
    ) -> Estimates:
        estimates = Estimates.blank(len(values))
        for place in range(len(values)):
            run_streams = _streams_of_runs(streams[place : place + 1], particles)
            self._filter(estimates, place, values[place], run_streams, len(self.data.rows))
        return estimates

    def iterate(self, swarms: np.ndarray, jitter: np.ndarray, space: Space, streams: np.ndarray) -> np.ndarray:
        """All the data count as one observation."""
        _, particles, size = swarms.shape
        swarms = swarms + jitter[:, None] * bulk.normals(streams, particles * size).reshape(swarms.shape)
        for place, swarm in enumerate(swarms):
            stream = streams[place : place + 1]
            log_weights = self._weigh_each(space.to_values(swarm), _streams_of_runs(stream, particles))
            if log_weights.max() > -math.inf:
                swarms[place] = swarm[_pick(log_weights, stream, particles)]
        return swarms

    def _weigh_each(self, values: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """Return the log-weight of one run for each set of values."""
        rows = len(self.data.rows)
        series = np.zeros((rows, len(self._series), len(values)))
        has_failed = np.zeros(len(values), bool)
        for run, own_values in enumerate(values):
            try:
                of_run = self.simulate_series(self.values_at(own_values), streams[run : run + 1], rows)
                series[:, :, run] = of_run[:, :, 0]
            except Exception:  # the search only passes such values by; the evaluations after it report them
                has_failed[run] = True
        own = {name: column[None, None] for name, column in zip(self.names, values.T, strict=True)}
        *_, (_, log_weights) = self._weigh(series, self._as_cells(self.point) | own)
        return np.where(has_failed | np.isnan(log_weights), -math.inf, log_weights)

    def follow(
        self, values: np.ndarray, particles: int, streams: np.ndarray, batch: Batch, future: Values | None
    ) -> Followed:
        """There is no `future`, since a run cannot be paused."""
        estimates = Estimates.blank(len(values))
        predicted = Notebook(self.data, len(values), len(self.data.rows))
        simulated = Notebook(self.data, len(values), len(self.data.periods))
        for place, own_values in enumerate(values):
            at_point = self.values_at(own_values)
            last_day = self._model.last_day(at_point) or self.data.periods[-1].until
            periods = max(sum(period.until <= last_day for period in self.data.periods), len(self.data.rows))
            only = slice(place, place + 1)
            stream = streams[only]
            run_streams = _streams_of_runs(stream, particles)
            series, history = self._filter(estimates, place, own_values, run_streams, periods)
            if estimates.log_likelihoods[place] == -math.inf:
                continue

            parameters = self._as_cells(at_point)
            chosen = _pick(history[-1], stream, 1)
            for row in range(periods):
                arguments = self._arguments(series, parameters, row)
                simulated.note(row, of_particles(arguments, chosen), only)
                if row < len(history):
                    before = _pick(history[row - 1] if row else np.zeros(particles), stream, 1)
                    predicted.note(row, of_particles(arguments, before), only)
            batch.streams[place] = run_streams[chosen[0]]
            self._model.simulate(self._prepare(at_point), one_run_of(batch, place))
        return Followed(estimates, predicted.draw(streams), simulated.draw(streams))


def _streams_of_runs(stream: np.ndarray, runs: int) -> np.ndarray:
    return split_mix(bulk.words(stream, STATE_WORDS).view(np.uint64), np.arange(runs))


def _pick(log_weights: np.ndarray, stream: np.ndarray, count: int) -> np.ndarray:
    weights = bulk.exp(log_weights - log_weights.max())
    return algebra.systematic_picks(weights, count, bulk.uniforms(stream, 1).item())
