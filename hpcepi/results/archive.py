"""Reading results.h5, a bounded part at a time."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcepi.arrays import starts
from hpcepi.errors import InputError, RunError, listing, located
from hpcepi.inputs import values
from hpcepi.store.folder import Folder
from hpcepi.store.groups import in_groups
from hpcepi.store.mistaken import may_be_results_file
from hpcepi.store.results_file import open_results
from hpcepi.study.conditions import Selection, is_close, select
from hpcepi.study.manifest import decode_study

Where = Mapping[str, object] | None


def open_archive(path: str | os.PathLike[str]) -> "Archive":
    """From a results folder, or a results.h5 by itself."""
    folder = Folder(Path(path).expanduser())
    if may_be_results_file(folder.path):
        return Archive(folder.path)
    if not folder.results.exists():
        folder.read_study()
        raise RunError(f"{folder.path} has no results yet. See `hpcepi status {folder}`.")
    archive = Archive(folder.results)
    if folder.holds_study() and folder.read_study().extent() != archive.study.extent():
        raise RunError(
            f"{folder.path}: the study has grown since it was gathered. See `hpcepi status {folder}`, "
            f"or give {folder.results} itself for the earlier results."
        )
    return archive


class Archive:
    """It holds no file open between reads, so gather can replace the file."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        try:
            self._stamp = self._current_stamp()
            with open_results(path) as file, located(str(path)):
                self.study = decode_study(file["study/manifest"][()].tobytes())
                self.targets: np.ndarray = file["replicates"][()]
                self.missing = int(file.attrs["missing_replicates"])
                self.imprecise = np.flatnonzero(file["hit_max_replicates"][()]).tolist() if self.study.precision else []
                self.versions = {name: file.attrs[f"{name}_version"] for name in ("hpcepi", "python", "numpy", "numba")}
        except (OSError, KeyError):
            raise InputError(f"{path} is damaged, or not a results.h5. `hpcepi gather` makes it anew.") from None
        self.outcomes = [*self.study.layout.outcomes, *self.study.layout.derived]
        self.series = self.study.layout.series
        self.runs = int(self.targets.sum()) - self.missing

    def _current_stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def open(self) -> AbstractContextManager[h5py.File]:
        if self._current_stamp() != self._stamp:
            raise RunError(f"{self.path} has been gathered again since it was loaded. Load it again.")
        return open_results(self.path)

    def select(self, where: Where) -> Selection:
        selection = select(self.study, where or {})
        if not len(selection.points):
            options = self.study.points.columns()
            known = [f"{key} is one of {listing(dict.fromkeys(map(values.show, options[key])))}" for key in options]
            asked = " ".join(f"{key}={values.show(value)}" for key, value in (where or {}).items())
            raise InputError(
                "; ".join([f"no point has {asked}. Points go from 0 to {len(self.targets) - 1}", *known]) + "."
            )
        return selection

    def outcome(self, name: str) -> str:
        return values.choice(name, self.outcomes, f"there is no outcome {name}")

    def names(self, day: int | None, selection: Selection | None = None) -> list[str]:
        """The outcomes or, with `day`, the series."""
        if day is not None and day not in self.study.record.days:
            recorded = listing(self.study.record.days) or "none"
            raise InputError(f"day {day} was not recorded; the recorded days are {recorded}. Set [record] days.")
        names = self.outcomes if day is None else self.series
        return [values.choice(selection.only, names)] if selection and selection.only else names

    def in_groups(self, selection: Selection, columns: int) -> Iterator[Selection]:
        limits = dict(zip(selection.points.tolist(), self.targets[selection.points].tolist(), strict=True))
        return (Selection(np.array(list(group)), selection.outcomes) for group in in_groups(limits, columns))

    def replicates(
        self, selection: Selection, names: Sequence[str], day: int | None = None
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each point the finished replicates that meet the conditions, and their values by (name, replicate)."""
        for group in self.in_groups(selection, len(names) + 1):
            points, span = group.points, slice(self.targets[group.points].max())
            with self.open() as file:
                chosen = take(file["finished"], points, span).astype(bool)
                for name, value in selection.outcomes.items():
                    chosen &= is_close(self._read(file, name, None, points, span), value)
                columns = np.empty((len(names), *chosen.shape))
                for j, name in enumerate(names):
                    columns[j] = self._read(file, name, day, points, span)
            for j, point in enumerate(points.tolist()):
                yield point, np.flatnonzero(chosen[j]), np.ascontiguousarray(columns[:, j, chosen[j]])

    def _read(self, file: h5py.File, name: str, day: int | None, points: np.ndarray, span: slice) -> np.ndarray:
        if day is not None:
            return take(file["recorded"], points, self.study.record.days.index(day), self.series.index(name), span)
        return (
            take(file[name], points)[:, None] if name in self.study.layout.derived else take(file[name], points, span)
        )

    def trajectories(self, selection: Selection) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each point its kept replicates, and their series by (replicate, day, series) up to the last one's end."""
        if not self.study.record.trajectories:
            raise InputError("this study keeps no trajectories. Set [record] trajectories, or use `hpcepi replay`.")
        counts = [self.series.index(name) for name in self.study.layout.daily_counts]
        with self.open() as file:
            lengths = file["trajectories/lengths"][()]
            places = starts(lengths.sum(axis=1))
            for point, replicates, _ in self.replicates(selection, []):
                kept = replicates[replicates < lengths.shape[1]]
                rows = file["trajectories/values"][places[point] : places[point + 1]].astype(float)
                last, days = lengths[point, kept, None] - 1, np.arange(lengths[point, kept].max(initial=0))
                padded = rows[starts(lengths[point])[kept, None] + np.minimum(days, last)]
                for column in counts:
                    padded[:, :, column][days > last] = 0.0
                yield point, kept, padded


def take(dataset: h5py.Dataset, points: np.ndarray, *rest: Any) -> np.ndarray:
    """The rows of these points, which come in order. HDF5 reads a slice far faster than a list."""
    first, last = points[[0, -1]]
    if last - first < 4 * len(points):
        return dataset[(slice(first, last + 1), *rest)][points - first]
    return np.array([dataset[(point, *rest)] for point in points])
