"""Counting how many of each point's runs were cut off, and in how many each outcome happened."""

import h5py
import numpy as np

from hpcepi.results.archive import Archive, read_points
from hpcepi.results.selection import Selection
from hpcepi.summaries.statistics import COUNT

_POINTS_AT_ONCE = 2**12  # this bounds the memory that reading the summaries takes


class RunCounts:
    """The counts from which the warnings about runs follow. Every array has one entry for each of `points`."""

    def __init__(self, points: np.ndarray, names: list[str]) -> None:
        """Begin with no runs, for these points and outcomes."""
        self.points = points
        self.runs: np.ndarray = np.zeros(len(points), np.int64)
        self.cut_off_runs = self.runs.copy()  # those that reached the last day while stop_when was false
        self.cut_off_day = self.runs.copy()  # that day, or 0 if no run was cut off
        self.shown_runs = self.runs.copy()  # fewer than `runs` under a condition such as major=1
        self.happened = {name: self.runs.copy() for name in names}  # how many of the shown runs have a value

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


def count_runs(archive: Archive, selection: Selection, names: list[str], day: int | None) -> RunCounts:
    """Count the runs of the selected points. `names` are outcomes or, with `day`, series.

    Those that happened in every run are left out of `happened`. Single runs are read only where the stored counts
    cannot tell.
    """
    points = selection.points
    run_counts = RunCounts(points, names)
    with archive.open() as file:
        if "cut_off_runs" in file["study"]:  # format 1 does not store them
            run_counts.cut_off_runs = read_points(file["study/cut_off_runs"], points)
            run_counts.cut_off_day = read_points(file["study/cut_off_day"], points)
        if names:
            _fill_happened(run_counts, archive, file, day)

    run_counts.runs = archive.targets[points]
    if archive.missing:
        by_point = archive.replicates(Selection(points), names=[])
        run_counts.runs = np.array([len(runs.replicates) for runs in by_point])
    run_counts.shown_runs = run_counts.runs.copy()
    for name, counts in list(run_counts.happened.items()):
        if (counts >= run_counts.runs).all():
            del run_counts.happened[name]
    if selection.outcome_values and run_counts.happened:  # count only the runs that meet a condition such as major=1
        for place, runs in enumerate(archive.replicates(selection, list(run_counts.happened), day)):
            run_counts.shown_runs[place] = len(runs.replicates)
            for counts, values in zip(run_counts.happened.values(), runs.values, strict=True):
                counts[place] = np.count_nonzero(~np.isnan(values))
    return run_counts


def _fill_happened(run_counts: RunCounts, archive: Archive, file: h5py.File, day: int | None) -> None:
    """Set `run_counts.happened` to the stored counts, which are of all runs."""
    columns = {name: column for column, name in enumerate(archive.names(day))}
    for first in range(0, len(run_counts.points), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        points = run_counts.points[part]
        if day is None and "happened" in file["study"]:  # this is far less to read than the summaries
            stored_counts = read_points(file["study/happened"], points)
        else:
            summaries = archive.summaries(file, points, day)
            stored_counts = summaries[:, :, COUNT]
        for name, counts in run_counts.happened.items():
            counts[part] = stored_counts[:, columns[name]]
