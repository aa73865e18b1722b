"""Running ranges of one point through the model."""

from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.engine.batches import Batches, end_to_end
from hpcepi.engine.shared_tables import make_tables, share_tables, tables_file
from hpcepi.errors import RunError
from hpcepi.models.interface import MOST_DAYS, Batch, LaneModel, Model, Tables
from hpcepi.rng.generator import streams
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure
from hpcepi.study.models import values_at
from hpcepi.study.spec import Study

_BATCH_VALUES = 2**20
_USUAL_DAYS = 1024  # the room for a trajectory at first, if the model names no last day


def describe_wait(model: Model) -> str:
    """Return what the user should be told if the model's first run will have to wait, and else nothing."""
    return model.describe_wait() if isinstance(model, LaneModel) else ""


class Simulation:
    """One point, ready to run. Costly tables are shared between processes through the folder `scratch`."""

    batch_seconds = 0.05  # how long a batch should take

    def __init__(self, study: Study, model: Model, point: int, scratch: Path | None = None) -> None:
        self.study = study
        self.model = model
        self.point = point
        self.latest_batch: Batch | None = None  # also one that has failed

        parameters = values_at(study, model, point)
        self._parameters = parameters
        self._tables = self._find_tables(parameters, scratch)
        self._shared = self._prepare(parameters, self._tables)
        derived = model.derive(parameters)
        self._derived = np.array([derived[name] for name in study.layout.derived], float)
        self._stream_key = study.stream_key(point)
        self._batches = Batches(study)
        last_day = model.last_day(parameters)
        self._room_for_days = _USUAL_DAYS if last_day is None else last_day + 1

    def _prepare(self, parameters: Values, tables: Tables) -> Any:
        return self.model.prepare(parameters, tables)

    def _simulate(self, batch: Batch, start: int) -> None:
        self.model.simulate(self._shared, batch)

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
        return max(1, _BATCH_VALUES // self._batches.values_of_run(days))

    def run(self, start: int, stop: int, trajectory_count: int | None = None) -> Block:
        """Run these replicates. `trajectory_count` overrides how many of them, from the first, keep a trajectory."""
        if trajectory_count is None:
            kept_stop = min(self.study.record.trajectories, stop)
            trajectory_count = max(kept_stop - start, 0)
        batch = self._batches.empty(streams(self._stream_key, start, stop), trajectory_count, self._room_for_days)
        self.latest_batch = batch
        self._simulate(batch, start)

        self._check_series_reported(batch, trajectory_count)
        lengths = batch.lengths[:trajectory_count]
        has_outgrown_room = trajectory_count > 0 and lengths.max() > self._room_for_days
        if has_outgrown_room:  # so the batch is run again
            self._make_room(int(lengths.max()))
            return self.run(start, stop, trajectory_count)
        self._batches.fill_days_after_end(batch)
        return Block(
            point=self.point,
            start=start,
            outcomes=batch.outcomes,
            derived=self._derived,
            recorded=batch.recorded,
            lengths=lengths,
            trajectories=end_to_end(batch.trajectories, lengths),
            tables=self._tables if start == 0 else {},
            cut_off=batch.cut_off,
        )

    def run_beginning(self, start: int, stop: int) -> Block | Failure:
        """Run these replicates, or at least the first of them. A Failure is returned only if its replicate is known."""
        return self.run(start, stop)

    def _check_series_reported(self, batch: Batch, trajectory_count: int) -> None:
        must_report = batch.lengths if self.study.record.days else batch.lengths[:trajectory_count]
        if not must_report.all():
            raise RunError("the model reported no series. Call hpcepi.record on every day, from day 0.")

    def _make_room(self, longest: int) -> None:
        if longest > MOST_DAYS + 1:
            raise RunError(f"a trajectory is longer than the limit of {MOST_DAYS:,} days. Keep no trajectories.")
        self._room_for_days = 2 * longest
