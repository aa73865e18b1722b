"""Running ranges of one point through the model."""

from pathlib import Path

import numpy as np

from hpcepi.engine.shared_tables import make_tables, share_tables, tables_file
from hpcepi.errors import RunError
from hpcepi.models.interface import MOST_DAYS, Batch, Model, Tables, Values
from hpcepi.rng.generator import streams
from hpcepi.store.block import Block
from hpcepi.study.spec import Study

_BATCH_VALUES = 2**20
_BOOKKEEPING_VALUES = 5  # of a run: its stream and its length
_USUAL_DAYS = 1024  # the room for a trajectory at first, if the model names no last day


class Simulation:
    """One point, ready to run. Costly tables are shared between processes through the folder `scratch`."""

    def __init__(self, study: Study, model: Model, point: int, scratch: Path | None = None) -> None:
        self.study = study
        self.model = model
        self.point = point
        self.latest_batch: Batch | None = None  # also one that has failed

        # The defaults cover parameters that the model has gained since the study was stored.
        defaults = {name: parameter.default for name, parameter in model.parameters.items()}
        parameters = defaults | study.points.values(point)
        self._tables = self._find_tables(parameters, scratch)
        self._shared = model.prepare(parameters, self._tables)
        derived = model.derive(parameters)
        self._derived = np.array([derived[name] for name in study.layout.derived], float)
        self._stream_key = study.stream_key(point)
        self._recorded_days = np.array(study.record.days, np.int64)
        self._slots = _slots_of(self._recorded_days)
        last_day = model.last_day(parameters)
        self._room_for_days = _USUAL_DAYS if last_day is None else last_day + 1

    def _find_tables(self, parameters: Values, scratch: Path | None) -> Tables:
        if not self.model.has_tables(parameters):
            return {}
        if scratch is None:
            return make_tables(self.model, parameters)
        return share_tables(self.model, parameters, tables_file(scratch, self.study, self.point))

    def largest_batch(self, start: int) -> int:
        """How many replicates, from this one on, fit in a bounded amount of memory."""
        keeps_trajectory = start < self.study.record.trajectories
        days = self._room_for_days if keeps_trajectory else 1
        series_values = days * len(self.study.layout.series)
        values_of_run = self.study.values_per_replicate() + _BOOKKEEPING_VALUES + series_values
        return max(1, _BATCH_VALUES // values_of_run)

    def run(self, start: int, stop: int, trajectory_count: int | None = None) -> Block:
        """Run these replicates. `trajectory_count` overrides how many of them, from the first, keep a trajectory."""
        if trajectory_count is None:
            kept_stop = min(self.study.record.trajectories, stop)
            trajectory_count = max(kept_stop - start, 0)
        batch = self._empty_batch(start, stop, trajectory_count)
        self.latest_batch = batch
        self.model.simulate(self._shared, batch)

        self._check_series_reported(batch, trajectory_count)
        lengths = batch.lengths[:trajectory_count]
        has_outgrown_room = trajectory_count > 0 and lengths.max() > self._room_for_days
        if has_outgrown_room:  # so the batch is run again
            self._make_room(int(lengths.max()))
            return self.run(start, stop, trajectory_count)
        if len(self._recorded_days) and batch.lengths.min() <= self._recorded_days[-1]:
            self._fill_days_after_end(batch)
        return Block(
            point=self.point,
            start=start,
            outcomes=batch.outcomes,
            derived=self._derived,
            recorded=batch.recorded,
            lengths=lengths,
            trajectories=_end_to_end(batch.trajectories, lengths),
            tables=self._tables if start == 0 else {},
            cut_off=batch.cut_off,
        )

    def _empty_batch(self, start: int, stop: int, trajectory_count: int) -> Batch:
        runs = stop - start
        outcomes = len(self.study.layout.outcomes)
        series = len(self.study.layout.series)
        return Batch(
            streams=streams(self._stream_key, start, stop),
            outcomes=np.full((runs, outcomes), np.nan),
            slots=self._slots,
            recorded=np.full((runs, len(self._recorded_days), series), np.nan),
            trajectories=np.full((trajectory_count, self._room_for_days, series), np.nan),
            latest=np.empty((runs, series)),
            lengths=np.zeros(runs, np.int64),
            cut_off=np.zeros(runs, np.int32),
        )

    def _check_series_reported(self, batch: Batch, trajectory_count: int) -> None:
        must_report = batch.lengths if len(self._recorded_days) else batch.lengths[:trajectory_count]
        if not must_report.all():
            raise RunError("the model reported no series. Call hpcepi.record on every day, from day 0.")

    def _make_room(self, longest: int) -> None:
        if longest > MOST_DAYS + 1:
            raise RunError(f"a trajectory is longer than the limit of {MOST_DAYS:,} days. Keep no trajectories.")
        self._room_for_days = 2 * longest

    def _fill_days_after_end(self, batch: Batch) -> None:
        """A run that has ended keeps its last values, except that its daily counts are 0."""
        layout = self.study.layout
        daily_counts = [layout.series.index(name) for name in layout.daily_counts]
        batch.latest[:, daily_counts] = 0.0
        has_ended = self._recorded_days >= batch.lengths[:, None]  # replicate, recorded day
        np.copyto(batch.recorded, batch.latest[:, None], where=has_ended[:, :, None])


def _slots_of(recorded_days: np.ndarray) -> np.ndarray:
    """For each day up to the last recorded one, its place among those, or -1."""
    days = recorded_days[-1] + 1 if len(recorded_days) else 0
    slots = np.full(days, -1)
    slots[recorded_days] = np.arange(len(recorded_days))
    return slots


def _end_to_end(trajectories: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The days that each run has filled, one run after another."""
    trajectory_count, room, series = trajectories.shape
    if trajectory_count == 0 or lengths.min() == room:
        return trajectories.reshape(trajectory_count * room, series)
    filled = [days[:length] for days, length in zip(trajectories, lengths, strict=True)]
    return np.concatenate(filled)
