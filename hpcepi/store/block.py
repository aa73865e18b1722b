"""Finished runs in memory, on their way from a model to a shard."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcepi.data.spec import Data, Miss
from hpcepi.models.interface import Tables

_OVERHEAD_BYTES = 1000  # of the Python objects


@dataclass(kw_only=True)
class Block:
    """The results of consecutive replicates of one point."""

    point: int
    start: int
    outcomes: np.ndarray  # replicate, outcome
    derived: np.ndarray
    recorded: np.ndarray  # replicate, day, series
    lengths: np.ndarray  # the days of each replicate that keeps a trajectory
    trajectories: np.ndarray  # those days one after another, series
    tables: Tables  # kept with replicate 0
    cut_off: np.ndarray  # replicate; the day on which it was cut off, or 0
    observed: np.ndarray | None = None  # with [data]: replicate, number; see `observed.py`
    errors: dict[int, str] = field(default_factory=dict)  # by replicate, why some of the filters failed

    @property
    def stop(self) -> int:
        return self.start + len(self.outcomes)

    @property
    def bytes(self) -> int:
        """About how much memory it takes."""
        arrays = [self.outcomes, self.recorded, self.trajectories, self.cut_off]
        if self.observed is not None:
            arrays.append(self.observed)
        for table in self.tables.values():
            arrays.extend(table.values())
        return _OVERHEAD_BYTES + sum(array.nbytes for array in arrays)


class Observed(NamedTuple):
    """The first axis of each is the replicate."""

    particles: np.ndarray
    deviations: np.ndarray  # of the log-likelihood, as the pilot expects it; NaN without one
    has_failed: np.ndarray
    misses: np.ndarray  # [replicate, field of a Miss]; its row is -1 unless all particles died
    predicted: np.ndarray  # [replicate, row, cell]
    simulated: np.ndarray  # [replicate, period, cell]

    def as_rows(self) -> np.ndarray:
        return np.concatenate([field.reshape(len(field), -1) for field in self], axis=1, dtype=float)

    @classmethod
    def from_rows(cls, rows: np.ndarray, data: Data) -> "Observed":
        cells = len(data.cells)
        ends = np.cumsum([1, 1, 1, len(Miss._fields), len(data.rows) * cells])
        particles, deviations, has_failed, misses, predicted, simulated = np.split(rows.astype(float), ends, axis=1)
        return cls(
            particles[:, 0],
            deviations[:, 0],
            has_failed[:, 0] != 0,
            misses,
            predicted.reshape(len(rows), len(data.rows), cells),
            simulated.reshape(len(rows), len(data.periods), cells),
        )
