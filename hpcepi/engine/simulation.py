"""Running ranges of one point through the model."""

import hashlib
from pathlib import Path

import numpy as np

from hpcepi.errors import RunError
from hpcepi.files import is_intact, locked
from hpcepi.models.interface import MOST_DAYS, Batch, Model, Tables
from hpcepi.models.names import INDEX_COLUMNS, check_name
from hpcepi.rng.generator import streams
from hpcepi.store.labelled import writing_hdf5
from hpcepi.store.shard import Block, open_hdf5, read_tables, write_tables
from hpcepi.study.spec import Study

_BATCH_VALUES = 2**20
_USUAL_DAYS = 1024


class Simulation:
    """One point, ready to run. Costly tables are shared between processes through the folder `scratch`."""

    def __init__(self, study: Study, model: Model, point: int, scratch: Path | None = None) -> None:
        self.study, self.model, self.point = study, model, point
        # The defaults cover parameters that the model has gained since the study was stored.
        p = {name: parameter.default for name, parameter in model.parameters.items()} | study.points.values(point)
        self._tables = self._find_tables(p, scratch)
        self._shared = model.prepare(p, self._tables)
        derived = model.derive(p)
        self._derived = np.array([derived[name] for name in study.layout.derived], float)
        self._key = study.stream_key(point)
        self._days = np.array(study.record.days, np.int64)
        self._slots = np.full(study.record.days[-1] + 1 if study.record.days else 0, -1)
        self._slots[self._days] = np.arange(len(self._days))
        last_day = model.last_day(p)
        self._room = _USUAL_DAYS if last_day is None else last_day + 1
        self.latest_batch: Batch | None = None

    def _find_tables(self, p: dict[str, object], scratch: Path | None) -> Tables:
        if not self.model.has_tables(p):
            return {}
        if scratch is None:
            return _checked(self.model.tables(p))
        name = hashlib.sha256((self.study.fingerprint() + self.study.points.keys[self.point]).encode()).hexdigest()
        with locked((path := scratch / f"{name}.h5").with_suffix(".lock")):
            if not (path.exists() and is_intact(path)):
                tables = _checked(self.model.tables(p))
                with writing_hdf5(path, sealed=True) as file:
                    write_tables(file, tables)
        with open_hdf5(path) as file:
            return read_tables(file)

    def largest_batch(self, start: int) -> int:
        days = self._room if start < self.study.record.trajectories else 1
        return max(1, _BATCH_VALUES // (self.study.values_per_replicate() + 5 + days * len(self.study.layout.series)))

    def run(self, start: int, stop: int, traced: int | None = None) -> Block:
        """`traced` overrides how many of these replicates keep a trajectory."""
        count, series = stop - start, len(self.study.layout.series)
        if traced is None:
            traced = min(max(self.study.record.trajectories - start, 0), count)
        batch = self.latest_batch = Batch(
            streams=streams(self._key, start, stop),
            outcomes=np.full((count, len(self.study.layout.outcomes)), np.nan),
            slots=self._slots,
            recorded=np.full((count, len(self._days), series), np.nan),
            trajectories=np.full((traced, self._room, series), np.nan),
            latest=np.empty((count, series)),
            lengths=np.zeros(count, np.int64),
            cut_off=np.zeros(count, np.int32),
        )
        self.model.simulate(self._shared, batch)

        lengths = batch.lengths[:traced]
        if not batch.lengths[: count if len(self._days) else traced].all():
            raise RunError("the model reported no series. Call hpcepi.record on every day, from day 0.")
        if traced and (longest := int(lengths.max())) > self._room:
            if longest > MOST_DAYS + 1:
                raise RunError(f"a trajectory is longer than the limit of {MOST_DAYS:,} days. Keep no trajectories.")
            self._room = 2 * longest
            return self.run(start, stop, traced)
        if len(self._days) and batch.lengths.min() <= self._days[-1]:
            self._fill_days_after_end(batch)
        return Block(
            point=self.point,
            start=start,
            outcomes=batch.outcomes,
            derived=self._derived,
            recorded=batch.recorded,
            lengths=lengths,
            trajectories=_end_to_end(batch),
            tables=self._tables if start == 0 else {},
            cut_off=batch.cut_off,
        )

    def _fill_days_after_end(self, batch: Batch) -> None:
        layout = self.study.layout
        batch.latest[:, [layout.series.index(name) for name in layout.daily_counts]] = 0.0
        ended = self._days >= batch.lengths[:, None]
        np.copyto(batch.recorded, batch.latest[:, None], where=ended[:, :, None])


def _end_to_end(batch: Batch) -> np.ndarray:
    traced, room, series = batch.trajectories.shape
    if traced == 0 or batch.lengths[:traced].min() == room:
        return batch.trajectories.reshape(traced * room, series)
    return np.concatenate([days[:length] for days, length in zip(batch.trajectories, batch.lengths, strict=False)])


def _checked(tables: Tables) -> Tables:
    checked = {name: {column: np.asarray(data) for column, data in table.items()} for name, table in tables.items()}
    for name, table in checked.items():
        for word in (name, *table):
            check_name(word, (*INDEX_COLUMNS[:2], "row", "lengths"))
        shapes = {data.shape for data in table.values()}
        if len(shapes) != 1 or any(data.ndim != 1 or data.dtype.kind not in "iuf" for data in table.values()):
            raise RunError(f"the model's table {name} needs numeric columns of one length.")
    return checked
