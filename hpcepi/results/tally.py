"""Counting how many of each point's runs were cut off, and in how many each outcome happened."""

from dataclasses import dataclass

import h5py
import numpy as np

from hpcepi.models.names import STATISTICS
from hpcepi.results.archive import Archive, read_points
from hpcepi.results.selection import Selection

_POINTS_AT_ONCE = 2**12  # this bounds the memory that reading the summaries takes


@dataclass
class Tally:
    """The counts from which the warnings about runs follow. Every array has one entry for each of `points`."""

    points: np.ndarray
    runs: np.ndarray
    cut_off_runs: np.ndarray  # those that reached the last day while stop_when was false
    cut_off_day: np.ndarray  # that day, or 0 if no run was cut off
    shown_runs: np.ndarray  # fewer than `runs` under a condition such as major=1
    happened: dict[str, np.ndarray]  # by outcome, how many of the shown runs have a value

    @classmethod
    def empty(cls, points: np.ndarray, names: list[str]) -> "Tally":
        """Return a tally of no runs yet, for these points and outcomes."""

        def zeros() -> np.ndarray:
            return np.zeros(len(points), np.int64)

        return cls(
            points=points,
            runs=zeros(),
            cut_off_runs=zeros(),
            cut_off_day=zeros(),
            shown_runs=zeros(),
            happened={name: zeros() for name in names},
        )

    def add(self, place: int | slice, outcomes: np.ndarray, cut_off: np.ndarray, runs: int | np.ndarray) -> None:
        """Count more runs of the point at this `place` in `points`.

        `outcomes` is by (outcome, replicate). `cut_off` is by replicate, and holds the day of the cut or 0.
        If `place` is a slice of several points, then each of the other arguments has a first axis for them.
        """
        self.runs[place] += runs
        self.shown_runs[place] += runs
        self.cut_off_runs[place] += np.count_nonzero(cut_off, axis=-1)
        latest_cut = cut_off.max(axis=-1)
        self.cut_off_day[place] = np.maximum(self.cut_off_day[place], latest_cut)
        for column, counts in enumerate(self.happened.values()):
            has_value = ~np.isnan(outcomes[..., column, :])
            counts[place] += np.count_nonzero(has_value, axis=-1)


def tally_results(archive: Archive, selection: Selection, names: list[str], day: int | None) -> Tally:
    """Count the runs of the selected points. `names` are outcomes or, with `day`, series.

    Those that happened in every run are left out of `happened`. Single runs are read only where the stored counts
    cannot tell.
    """
    points = selection.points
    tally = Tally.empty(points, names)
    with archive.open() as file:
        if "cut_off_runs" in file["study"]:  # format 1 does not store them
            tally.cut_off_runs = read_points(file["study/cut_off_runs"], points)
            tally.cut_off_day = read_points(file["study/cut_off_day"], points)
        if names:
            _fill_happened(tally, archive, file, day)

    tally.runs = _count_finished(archive, points)
    tally.shown_runs = tally.runs.copy()
    for name, counts in list(tally.happened.items()):
        if (counts >= tally.runs).all():
            del tally.happened[name]
    if selection.outcome_values and tally.happened:
        _recount_shown(tally, archive, selection, day)
    return tally


def _fill_happened(tally: Tally, archive: Archive, file: h5py.File, day: int | None) -> None:
    """Set `tally.happened` to the stored counts, which are of all runs."""
    stored_names = archive.names(day)
    for first in range(0, len(tally.points), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        points = tally.points[part]
        if day is None and "happened" in file["study"]:  # this is far less to read than the summaries
            stored_counts = read_points(file["study/happened"], points)
        else:
            summaries = archive.summaries(file, points, day)
            stored_counts = summaries[:, :, STATISTICS.index("n")]
        for name, counts in tally.happened.items():
            counts[part] = stored_counts[:, stored_names.index(name)]


def _count_finished(archive: Archive, points: np.ndarray) -> np.ndarray:
    if not archive.missing:
        return archive.targets[points]
    by_point = archive.replicates(Selection(points), names=[])
    return np.array([len(runs.replicates) for runs in by_point])


def _recount_shown(tally: Tally, archive: Archive, selection: Selection, day: int | None) -> None:
    """Narrow `tally.shown_runs` and `tally.happened` to the runs that meet a condition such as major=1."""
    names = list(tally.happened)
    for place, runs in enumerate(archive.replicates(selection, names, day)):
        tally.shown_runs[place] = len(runs.replicates)
        for name, values in zip(names, runs.values, strict=True):
            tally.happened[name][place] = np.count_nonzero(~np.isnan(values))
