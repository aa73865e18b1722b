"""Finished runs in memory, on their way from a model to a shard."""

from dataclasses import dataclass, field

import numpy as np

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
    observed: np.ndarray | None = None  # with [data]: replicate, number; see `Observed` in inference/diagnostics.py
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
