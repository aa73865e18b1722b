"""How many of each point's runs were cut off, and in how many each outcome happened."""

from dataclasses import dataclass

import h5py
import numpy as np

from hpcepi.models.names import STATISTICS
from hpcepi.results.archive import Archive, take
from hpcepi.study.conditions import Selection

_POINTS_AT_ONCE = 2**12


@dataclass
class Tally:
    """Arrays by point."""

    points: np.ndarray
    runs: np.ndarray
    cut_off_runs: np.ndarray
    cut_off_day: np.ndarray
    shown_runs: np.ndarray  # fewer than `runs` under a condition such as major=1
    happened: dict[str, np.ndarray]  # by outcome, how many of the shown runs have a value

    @classmethod
    def empty(cls, points: np.ndarray, names: list[str]) -> "Tally":
        def zeros() -> np.ndarray:
            return np.zeros(len(points), np.int64)

        return cls(points, zeros(), zeros(), zeros(), zeros(), {name: zeros() for name in names})

    def add(self, place: int | slice, outcomes: np.ndarray, cut_off: np.ndarray, runs: int | np.ndarray) -> None:
        """Count runs of one point or of several. `outcomes` ends in (outcome, replicate), `cut_off` in replicate."""
        self.runs[place] += runs
        self.shown_runs[place] += runs
        self.cut_off_runs[place] += np.count_nonzero(cut_off, axis=-1)
        self.cut_off_day[place] = np.maximum(self.cut_off_day[place], cut_off.max(axis=-1))
        for column, counts in enumerate(self.happened.values()):
            counts[place] += np.count_nonzero(~np.isnan(outcomes[..., column, :]), axis=-1)


def tally_results(archive: Archive, selection: Selection, names: list[str], day: int | None) -> Tally:
    """`names` are outcomes or, with `day`, series. Single runs are read only where the summaries cannot tell."""
    points = selection.points
    tally = Tally.empty(points, names)
    with archive.open() as file:
        if "cut_off_runs" in file["study"]:  # format 1 does not know
            tally.cut_off_runs = take(file["study/cut_off_runs"], points)
            tally.cut_off_day = take(file["study/cut_off_day"], points)
        columns = {name: archive.names(day).index(name) for name in names}
        for first in range(0, len(points) if names else 0, _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            counts = _read_n(archive, file, points[part], day)
            for name, column in columns.items():
                tally.happened[name][part] = counts[:, column]

    tally.runs = archive.targets[points]
    if archive.missing:
        tally.runs = np.array([len(replicates) for _, replicates, _ in archive.replicates(Selection(points), [])])
    tally.shown_runs = tally.runs.copy()
    tally.happened = {name: counts for name, counts in tally.happened.items() if (counts < tally.runs).any()}
    if selection.outcomes and tally.happened:
        for j, (_, replicates, rows) in enumerate(archive.replicates(selection, list(tally.happened), day)):
            tally.shown_runs[j] = len(replicates)
            for counts, row in zip(tally.happened.values(), rows, strict=True):
                counts[j] = np.count_nonzero(~np.isnan(row))
    return tally


def _read_n(archive: Archive, file: h5py.File, points: np.ndarray, day: int | None) -> np.ndarray:
    """By point and outcome, or series."""
    n = STATISTICS.index("n")
    if day is not None:
        return take(file["recorded_summary"], points, archive.study.record.days.index(day))[:, :, n]
    if "happened" in file["study"]:
        return take(file["study/happened"], points)
    return take(file["summary"], points)[:, :, n]
