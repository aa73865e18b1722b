"""The arrays that a model fills for a batch of runs."""

import numpy as np

from hpcepi.models.interface import Batch
from hpcepi.study.spec import Study

_BOOKKEEPING_VALUES = 5  # of a run: its stream and its length


class Batches:
    """Makes the batches of a study, and completes them once a model has filled them."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._recorded_days = np.array(study.record.days, np.int64)
        self._slots = _slots_of(self._recorded_days)

    def values_of_run(self, days_kept: int) -> int:
        """How many numbers a batch holds for a run with a trajectory of so many days. Give 1 for a run without."""
        series_values = days_kept * len(self._study.layout.series)
        return self._study.values_with_observations() + _BOOKKEEPING_VALUES + series_values

    def empty(self, streams: np.ndarray, trajectory_count: int, room_for_days: int) -> Batch:
        runs = len(streams)
        outcomes = len(self._study.layout.outcomes)
        series = len(self._study.layout.series)
        return Batch(
            streams=streams,
            outcomes=np.full((runs, outcomes), np.nan),
            slots=self._slots,
            recorded=np.full((runs, len(self._recorded_days), series), np.nan),
            trajectories=np.full((trajectory_count, room_for_days, series), np.nan),
            latest=np.empty((runs, series)),
            lengths=np.zeros(runs, np.int64),
            cut_off=np.zeros(runs, np.int32),
        )

    def fill_days_after_end(self, batch: Batch) -> None:
        """A run that has ended keeps its last values, except that its daily counts are 0."""
        if not len(self._recorded_days) or batch.lengths.min() > self._recorded_days[-1]:
            return
        batch.latest[:, self._study.layout.columns_of_daily_counts()] = 0.0
        has_ended = self._recorded_days >= batch.lengths[:, None]  # replicate, recorded day
        np.copyto(batch.recorded, batch.latest[:, None], where=has_ended[:, :, None])


def _slots_of(recorded_days: np.ndarray) -> np.ndarray:
    """For each day up to the last recorded one, its place among those, or -1."""
    days = recorded_days[-1] + 1 if len(recorded_days) else 0
    slots = np.full(days, -1)
    slots[recorded_days] = np.arange(len(recorded_days))
    return slots


def end_to_end(trajectories: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The days that each run has filled, one run after another."""
    trajectory_count, room, series = trajectories.shape
    if trajectory_count == 0 or lengths.min() == room:
        return trajectories.reshape(trajectory_count * room, series)
    filled = [days[:length] for days, length in zip(trajectories, lengths, strict=True)]
    return np.concatenate(filled)
