"""Reading results.h5, a bounded part at a time."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import h5py
import msgspec
import numpy as np

from hpcepi.errors import InputError, NoSuchPoint, RunError, listing, located
from hpcepi.helpers.arrays import starts
from hpcepi.inference.diagnostics import LOG_LIKELIHOOD, LOG_MEAN_LIKELIHOOD
from hpcepi.inference.sharing import filters_of
from hpcepi.inputs import values
from hpcepi.methods.fitting.outcome import PointRecord
from hpcepi.methods.search.spec import Findings
from hpcepi.models.layout import Layout, Output, choose_cell, outcomes_of, series_of
from hpcepi.results.selection import Selection, Where, is_close, select
from hpcepi.store.excerpt import in_groups
from hpcepi.store.folder import Folder
from hpcepi.store.hdf5 import open_results
from hpcepi.store.labelled import variable_name
from hpcepi.store.mistaken import may_be_results_file
from hpcepi.study.manifest import decode_study
from hpcepi.summaries.statistics import USUAL_LEVELS, summarise

_VERSIONED_PROGRAMS = ("hpcepi", "python", "numpy", "numba")
_MOST_ROWS_READ_PER_POINT = 4  # points that lie further apart than this are read one by one
_MOST_CELLS_READ_PER_CELL = 16  # likewise


class PointRuns(NamedTuple):
    """The selected runs of one point."""

    point: int
    replicates: np.ndarray  # their numbers
    values: np.ndarray  # by (name, replicate), with NaN where an outcome never happened


class PointTrajectories(NamedTuple):
    """The selected runs of one point that kept a trajectory."""

    point: int
    replicates: np.ndarray  # their numbers
    values: np.ndarray  # by (replicate, day, series), up to the end of the longest run


def open_archive(path: str | os.PathLike[str]) -> "Archive":
    """Open a results folder, or a results.h5 by itself.

    Raises InputError if it is neither, and RunError if the folder's results are not gathered or are out of date.
    """
    folder = Folder(Path(path).expanduser())
    if may_be_results_file(folder.path):
        return Archive(folder.path)
    if not folder.results.exists():
        folder.read_study()  # raises a better error if this is no results folder at all
        raise RunError(f"{folder.path} has no results yet. See `hpcepi status {folder}`.")
    archive = Archive(folder.results)
    if folder.holds_study() and folder.read_study().extent() != archive.study.extent():
        raise RunError(
            f"{folder.path}: the study has grown since it was gathered. See `hpcepi status {folder}`, "
            f"or give {folder.results} itself for the earlier results."
        )
    return archive


class Archive:
    """One results.h5. It holds no file open between reads, so that gather can replace the file.

    Attributes:
        study: The study that was gathered.
        outcomes: The names of the outcomes, with the derived values last.
        series: The names of the series.
        outcome_outputs, series_outputs: The same by name, each with all its cells, and without derived values.
        targets: How many replicates each point should have.
        runs: How many replicates there are in all.
        missing: How many are lacking. It is 0 unless the results are partial.
        points_falling_short: Those that ended without reaching their method's aim.
        versions: The version of each program with which it was gathered.
    """

    def __init__(self, path: Path) -> None:
        """Read what describes the results. Raises InputError if the file is damaged or is something else."""
        self.path = path.absolute()
        try:
            self._stamp = self._current_stamp()
            with open_results(path) as file, located(str(path)):
                manifest = file["study/manifest"][()]
                self.study = decode_study(manifest.tobytes())
                self.targets: np.ndarray = file["replicates"][()]
                self.missing = int(file.attrs["missing_replicates"])
                self.runs = int(file.attrs["total_replicates"]) - self.missing
                self.points_falling_short: list[int] = []
                if "hit_max_replicates" in file:
                    self.points_falling_short = np.flatnonzero(file["hit_max_replicates"][()]).tolist()
                self.versions = {name: file.attrs[f"{name}_version"] for name in _VERSIONED_PROGRAMS}
        except (OSError, KeyError):
            raise InputError(f"{path} is damaged, or not a results.h5. `hpcepi gather` makes it anew.") from None
        layout = self.study.layout
        self.outcomes = layout.outcomes + layout.derived
        self.series = layout.series
        self.outcome_outputs = outcomes_of(layout)
        self.series_outputs = series_of(layout)

    def _current_stamp(self) -> tuple[int, int]:
        """Return something that changes when the file is replaced."""
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def open(self) -> AbstractContextManager[h5py.File]:
        """Open the file for a `with` block. Raises RunError if it has been replaced since it was loaded."""
        if self._current_stamp() != self._stamp:
            raise RunError(f"{self.path} has been gathered again since it was loaded. Load it again.")
        return open_results(self.path)

    @cached_property
    def records(self) -> list[PointRecord]:
        """For each point of a study with [data] or [fit], how its fit and its filters have gone."""
        with self.open() as file:
            return msgspec.msgpack.decode(file["study/inference"][()].tobytes(), type=list[PointRecord])

    @cached_property
    def findings(self) -> list[Findings | None]:
        """For each point of the design of a study with [search], what its search has found, if it is finished."""
        with self.open() as file:
            return msgspec.msgpack.decode(file["study/searches"][()].tobytes(), type=list[Findings | None])

    @cached_property
    def observed_days(self) -> np.ndarray:
        """For a study with [data], those of all its points."""
        with self.open() as file:
            return file["observed_day"][()]

    def summarise(self, runs: PointRuns, levels: Sequence[float] = USUAL_LEVELS) -> np.ndarray:
        """Return the statistics of a point's runs, whose values have the replicate as their last axis."""
        clusters = filters_of(self.study.sharing, runs.replicates)
        return summarise(runs.values, self.study.points.deterministic[runs.point], clusters, levels)

    def select(self, where: Where) -> Selection:
        """Return what the conditions pick. Raises InputError if they cannot be read, or if no point meets them."""
        where = where or {}
        selection = select(self.study, where)
        if len(selection.points) == 0:
            asked = " ".join(f"{name}={values.show(value)}" for name, value in where.items())
            clauses = [f"no point has {asked}. Points go from 0 to {len(self.targets) - 1}"]
            for name, column in self.study.points.columns().items():
                distinct = dict.fromkeys(map(values.show, column))
                clauses.append(f"{name} is one of {listing(distinct)}")
            raise NoSuchPoint("; ".join(clauses) + ".")
        return selection

    def find_outcome(self, written_name: str) -> str:
        """Return the outcome's name as the model spells it. Raises InputError if there is no such outcome."""
        return choose_cell(written_name, self.outcomes, f"there is no outcome {written_name}")

    def names(self, day: int | None, selection: Selection | None = None) -> list[str]:
        """Return the outcomes or, with `day`, the series. If the selection asks for some of them, return those.

        Raises InputError if the day was not recorded, or if the one that is asked for is not among them.
        """
        recorded_days = self.study.record.days
        if day is not None and day not in recorded_days:
            listed = listing(recorded_days) or "none"
            raise InputError(f"day {day} was not recorded; the recorded days are {listed}. Set [record] days.")
        if selection is None:
            return self.outcomes if day is None else self.series
        return self._narrowed(selection, is_of_series=day is not None)

    def series_names(self, selection: Selection) -> list[str]:
        """Return the series, or those of them that the selection asks for."""
        return self._narrowed(selection, is_of_series=True)

    def _narrowed(self, selection: Selection, *, is_of_series: bool) -> list[str]:
        names = self.series if is_of_series else self.outcomes
        outputs = self.series_outputs if is_of_series else self.outcome_outputs
        if selection.only_outcome:
            is_of_mean = selection.only_outcome == LOG_MEAN_LIKELIHOOD and self.study.data
            asked = LOG_LIKELIHOOD if is_of_mean else selection.only_outcome
            name = values.choice(asked, dict.fromkeys([*outputs, *names]))
            names = outputs[name].cells if name in outputs else [name]
        if selection.labels:
            labelled = {cell for output in outputs.values() for cell in output.cells_with(selection.labels)}
            names = [name for name in names if name in labelled]
        if not names:
            advice = "Keep a stratum in the series with [record] by." if is_of_series else "Leave that out."
            raise InputError(f"nothing that is asked for is over {' and '.join(selection.labels)}. {advice}")
        return names

    def in_groups(self, selection: Selection, columns: int) -> Iterator[Selection]:
        """Divide the selection's points into groups that fit in memory, with `columns` values for each replicate."""
        points = selection.points.tolist()
        targets = self.targets[selection.points].tolist()
        target_by_point = dict(zip(points, targets, strict=True))
        for group in in_groups(target_by_point, columns):
            yield replace(selection, points=np.array(list(group)))

    def bin_edges(self, outcome: str) -> np.ndarray:
        """Return the edges of the bins that all points share."""
        with self.open() as file:
            padded = file["bin_edges"][self.outcomes.index(outcome)]
        return padded[~np.isnan(padded)]

    def summaries(self, file: h5py.File, points: np.ndarray, day: int | None) -> np.ndarray:
        """Read the stored statistics of all runs, by (point, outcome, statistic). With `day` they are of the series."""
        if day is None:
            return read_points(file["summary"], points)
        day_index = self.study.record.days.index(day)
        return read_points(file["recorded_summary"], points, day_index)

    def replicates(self, selection: Selection, names: Sequence[str], day: int | None = None) -> Iterator[PointRuns]:
        """Yield, for every selected point, the finished replicates that meet the conditions. There may be none.

        `names` are the outcomes to read or, with `day`, the series.
        """
        columns = len(names) + 1  # one more tells which replicates are finished
        for group in self.in_groups(selection, columns):
            points = group.points
            width = self.targets[points].max()
            with self.open() as file:
                is_picked = read_points(file["finished"], points, slice(width)).astype(bool)
                for name, wanted in selection.outcome_values.items():
                    (outcome,) = self._read_runs(file, [name], None, points, width)
                    is_picked &= is_close(outcome, wanted)
                block = self._read_runs(file, names, day, points, width)

            for row, point in enumerate(points.tolist()):
                picked = block[:, row, is_picked[row]]
                yield PointRuns(point, np.flatnonzero(is_picked[row]), np.ascontiguousarray(picked))

    def _read_runs(
        self, file: h5py.File, names: Sequence[str], day: int | None, points: np.ndarray, width: int
    ) -> np.ndarray:
        """Return outcomes, or series on one day, by (name, point, replicate), for the first `width` replicates."""

        def read(output: Output, columns: int | slice, labels: Iterable[int | slice]) -> np.ndarray:
            """A series' cells are `columns` of one array. An outcome has its own, with an axis for each stratum."""
            if day is None:
                return read_points(file[variable_name(output.name)], points, *labels, slice(width))
            return read_points(file["recorded"], points, self.study.record.days.index(day), columns, slice(width))

        block = np.empty((len(names), len(points), width))
        places = {name: place for place, name in enumerate(names)}
        for output in (self.outcome_outputs if day is None else self.series_outputs).values():
            wanted = {cell: places[name] for cell, name in enumerate(output.cells) if name in places}
            if len(wanted) * _MOST_CELLS_READ_PER_CELL >= len(output.cells):
                by_cell = read(output, output.columns, [slice(None)] * len(output.shape))
                by_cell = by_cell.reshape(len(points), len(output.cells), width)
                block[list(wanted.values())] = by_cell[:, list(wanted)].swapaxes(0, 1)
            else:
                for cell, place in wanted.items():
                    block[place] = read(output, output.first + cell, map(int, np.unravel_index(cell, output.shape)))
        for name in self.study.layout.derived if day is None else ():
            if name in places:
                block[places[name]] = read_points(file[name], points)[:, np.newaxis]  # it holds for all replicates
        return block

    def trajectories(self, selection: Selection) -> Iterator[PointTrajectories]:
        """Yield the kept trajectories of every selected point. Raises InputError if the study keeps none."""
        if not self.study.record.trajectories:
            raise InputError("this study keeps no trajectories. Set [record] trajectories, or use `hpcepi replay`.")
        with self.open() as file:
            lengths = file["trajectories/lengths"][()]  # in days, by (point, replicate)
            kept_per_point = lengths.shape[1]
            first_rows = starts(lengths.sum(axis=1))
            for runs in self.replicates(selection, names=[]):
                point = runs.point
                kept = runs.replicates[runs.replicates < kept_per_point]
                rows_of_point = slice(first_rows[point], first_rows[point + 1])
                rows = file["trajectories/values"][rows_of_point].astype(float)
                padded = pad_to_longest(rows, lengths[point], kept, self.study.layout)
                yield PointTrajectories(point, kept, padded)


def pad_to_longest(rows: np.ndarray, lengths: np.ndarray, kept: np.ndarray, layout: Layout) -> np.ndarray:
    """Arrange the `kept` replicates by (replicate, day, series). `rows` holds runs of these `lengths`, end to end.

    After a run has ended its daily counts are 0, and its other series keep their last value.
    """
    days = np.arange(lengths[kept].max(initial=0))
    last_day = lengths[kept, np.newaxis] - 1
    first_row = starts(lengths)[kept, np.newaxis]
    padded = rows[first_row + np.minimum(days, last_day)]
    for series in layout.columns_of_daily_counts():
        padded[days > last_day, series] = 0.0
    return padded


def read_points(dataset: h5py.Dataset, points: np.ndarray, *other_axes: int | slice) -> np.ndarray:
    """Return `dataset[points, *other_axes]`. The points must be in rising order, and there must be at least one."""
    first = points[0]
    last = points[-1]
    if last - first < _MOST_ROWS_READ_PER_POINT * len(points):
        # HDF5 reads a slice far faster than a list, even with some unwanted rows in it.
        stretch = dataset[first : last + 1, *other_axes]
        return stretch[points - first]
    return np.array([dataset[point, *other_axes] for point in points])
