"""The process of a model that cannot be paused. Each run is made whole at the start, and then read period by period."""

from typing import Any

import numpy as np

from hpcepi.errors import describe_exception
from hpcepi.models.interface import Batch, empty_batch, fill_days_after_end, require_series
from hpcepi.models.loaded import LoadedModel, with_own
from hpcepi.models.process import Period, Process, Readings, Watch
from hpcepi.models.toml.lower.evaluation import Readout, as_cell
from hpcepi.models.toml.lower.program import CONSTANTS
from hpcepi.models.toml.lower.writer import Writer
from hpcepi.models.toml.parse.observations import names_observed, read_observation
from hpcepi.rng import algebra

_VALUES_AT_ONCE = 2**20


class WholeRuns(Process):
    def __init__(self, model: LoadedModel, watch: Watch) -> None:
        self._model = model
        self._watch = watch
        observed = {column: read_observation(text) for column, text in watch.observe.items()}
        names_read = names_observed(watch.observe)
        self._columns = {name: column for column, name in enumerate(model.series) if name in names_read}
        self._parameters = [name for name in watch.point if name in names_read and name not in self._columns]
        writer = Writer()
        writer.begin(CONSTANTS)
        self._readout = Readout(observed, writer, {name: name for name in [*self._columns, *self._parameters, "t"]})
        self._shared_by_all = None if watch.names else model.prepare_afresh(watch.point)

    def start(self, values: np.ndarray, streams: np.ndarray) -> None:
        filters, particles, _ = streams.shape
        self._row = -1
        self._series = np.zeros((len(self._watch.periods), len(self._columns), filters, particles))
        self._errors: dict[int, str] = {}
        self._has_failed = np.zeros(values.shape[:2], bool)
        own = dict(zip(self._watch.names, np.moveaxis(values, 2, 0)[:, None], strict=True))
        self._cells = {name: own.get(name, as_cell(self._watch.point[name])) for name in self._parameters}
        for filter_, particle in np.ndindex(values.shape[:2]):
            alike = slice(None) if values.shape[1] == 1 else slice(particle, particle + 1)  # with these values
            try:
                self._simulate(values[filter_, particle], streams[filter_, alike], self._series[:, :, filter_, alike])
            except Exception as error:
                self._errors.setdefault(filter_, describe_exception(error, self._model.file))
                self._has_failed[filter_, particle] = True

    def _simulate(self, own_values: np.ndarray, streams: np.ndarray, found: np.ndarray) -> None:
        """Fill `found`, which is [period, observed series, run]."""
        shared = self._prepare(own_values)
        periods = self._watch.periods
        days = periods[-1].until + 1
        runs_at_once = max(_VALUES_AT_ONCE // (days * max(len(self._model.series), 1)), 1)
        for first in range(0, len(streams), runs_at_once):
            runs = slice(first, first + runs_at_once)
            daily = self._record_every_day(shared, streams[runs].copy(), days)
            for place, (name, column) in enumerate(self._columns.items()):
                if name not in self._model.daily_counts:
                    found[:, place, runs] = daily[:, [period.until for period in periods], column].T
                    continue
                for row, period in enumerate(periods):
                    in_period = daily[:, period.after + 1 : period.until + 1, column]
                    found[row, place, runs] = algebra.total(in_period, axis=1)

    def _prepare(self, own_values: np.ndarray) -> Any:
        """Return what the runs with these values share."""
        if not self._watch.names:
            return self._shared_by_all
        return self._model.prepare_afresh(with_own(self._watch.point, self._watch.names, own_values))

    def fill(self, batch: Batch, own_values: np.ndarray) -> None:
        self._model.simulate(self._prepare(own_values), batch)

    def _record_every_day(self, shared: Any, streams: np.ndarray, days: int) -> np.ndarray:
        """Return [run, day, series]."""
        model = self._model
        series = list(model.series)
        batch = empty_batch(streams, len(model.outcomes), len(series), slots=np.arange(days), traced=0, days=1)
        model.simulate(shared, batch)
        if self._columns:
            require_series(batch.lengths)
        fill_days_after_end(batch, [series.index(name) for name in model.daily_counts])
        return batch.recorded

    def advance(self, period: Period) -> None:
        self._row += 1

    def read(self) -> Readings:
        of_series = dict(zip(self._columns, self._series[self._row, :, None], strict=True))
        return self._readout.read(self._cells | of_series, self._watch.periods[self._row].until)

    def has_failed(self) -> np.ndarray:
        return self._has_failed

    def explain_failure(self, filter_: int) -> str:
        return self._errors[filter_]
