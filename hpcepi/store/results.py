"""Reading results.h5."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcepi.errors import InputError, RunError, counted, listing, located
from hpcepi.inputs import values
from hpcepi.models.names import STATISTICS
from hpcepi.store.folder import Folder
from hpcepi.store.gather import storable
from hpcepi.store.ledger import in_groups
from hpcepi.store.shard import open_hdf5, starts
from hpcepi.store.summaries import count_in_bins, summarise
from hpcepi.study.conditions import Selection, is_close, select
from hpcepi.study.spec import check_format, decode_study

if TYPE_CHECKING:
    import h5py
    import pandas as pd

Where = Mapping[str, object] | None


class PartialResults(UserWarning):
    pass


def load(path: str | os.PathLike[str]) -> Results:
    """Open a results folder, or a results.h5 by itself."""
    folder = Folder(Path(path).expanduser())
    if folder.path.is_file():
        return Results(folder.path)
    if not folder.results.exists():
        folder.read_study()
        raise RunError(f"{folder.path} has no results yet. See `hpcepi status {folder}`.")
    results = Results(folder.results)
    if folder.holds_study() and folder.read_study().extent() != results._study.extent():
        raise RunError(
            f"{folder.path}: the study has grown since it was gathered. See `hpcepi status {folder}`, "
            f"or give {folder.results} itself for the earlier results."
        )
    return results


class Results:
    """The results of a study. Each method reads only what it is asked for.

    `where` picks by `point`, `case`, a parameter's value or an outcome's, as in `{"quarantine": 0.2, "major": 1}`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        try:
            with open_hdf5(path) as file, located(str(path)):
                check_format(file.attrs["format"])
                self._study = decode_study(file["study/manifest"][()].tobytes())
                self._targets: np.ndarray = file["replicates"][()]
                self._missing = int(file.attrs["missing_replicates"])
        except (OSError, KeyError):
            raise InputError(f"{path} is damaged, or not a results.h5. `hpcepi gather` makes it anew.") from None
        if self._missing:
            message = f"{path} is partial: {self._missing:,} of {self._targets.sum():,} replicates are missing."
            warnings.warn(message, PartialResults, stacklevel=3)

    def __repr__(self) -> str:
        runs = counted(int(self._targets.sum()) - self._missing, "replicate")
        return f"<Results of {self._study.name}: {counted(len(self._targets), 'point')}, {runs}>"

    @property
    def outcomes(self) -> list[str]:
        """The names of the outcomes, derived values last."""
        return [*self._study.layout.outcomes, *self._study.layout.derived]

    @property
    def series(self) -> list[str]:
        return list(self._study.layout.series)

    @property
    def points(self) -> pd.DataFrame:
        """One row a point: its number, its case and the varied parameters."""
        return self._frame(np.arange(len(self._targets)), 1, {})

    def table(self, where: Where = None, day: int | None = None) -> pd.DataFrame:
        """Statistics by point and outcome or, with `day`, by point and series."""
        selection = self._select(where)
        names = self._names(day)
        with open_hdf5(self.path) as file:
            if selection.outcomes:
                exact = self._study.points.deterministic
                kept = self._replicates(file, selection, names, day)
                summary = np.array([summarise(rows, exact[point]) for point, _, rows in kept])
            elif day is None:
                summary = _take(file["summary"], selection.points)
            else:
                summary = _take(file["recorded_summary"], selection.points, self._study.record.days.index(day))
        shown = self._names(day, selection)
        summary = summary[:, [names.index(name) for name in shown]].reshape(-1, len(STATISTICS))
        columns = {"outcome": np.tile(shown, len(selection.points))} | dict(zip(STATISTICS, summary.T, strict=True))
        return self._frame(selection.points, len(shown), columns | {"n": summary[:, 0].astype(np.int64)})

    def raw(self, where: Where = None, day: int | None = None) -> pd.DataFrame:
        """One row a replicate, with its outcomes or, with `day`, its series."""
        import pandas as pd

        return pd.concat(self._raw_parts(where, day), ignore_index=True)

    def _raw_parts(self, where: Where, day: int | None) -> Iterator[pd.DataFrame]:
        selection = self._select(where)
        names = self._names(day, selection)
        with open_hdf5(self.path) as file:
            for group in in_groups(self._limits(selection), len(names)):
                part = Selection(np.array(list(group)), selection.outcomes)
                _, replicates, rows = zip(*self._replicates(file, part, names, day), strict=True)
                columns = {"replicate": np.concatenate(replicates)}
                columns |= dict(zip(names, np.concatenate(rows, axis=1), strict=True))
                yield self._frame(part.points, [len(kept) for kept in replicates], columns)

    def histogram(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """Counts by point, on bins that all points share. A bin holds its left edge, and the last its right too."""
        selection, outcome = self._select(where), self._outcome(outcome)
        place = self.outcomes.index(outcome)
        with open_hdf5(self.path) as file:
            edges = file["bin_edges"][place]
            edges = edges[~np.isnan(edges)]
            if selection.outcomes:
                kept = self._replicates(file, selection, [outcome], None)
                counts = np.concatenate([count_in_bins(rows, edges) for _, _, rows in kept])
            else:
                first, last = selection.points[[0, -1]]
                counts = file["histogram"][place, first : last + 1, : len(edges) - 1][selection.points - first]
        sides = {"bin_left": np.tile(edges[:-1], len(counts)), "bin_right": np.tile(edges[1:], len(counts))}
        return self._frame(selection.points, len(edges) - 1, sides | {"bin_count": counts.ravel().astype(np.int64)})

    def survival(self, outcome: str, where: Where = None) -> pd.DataFrame:
        """By point, the share of runs in which a time such as `duration` exceeds each value that it takes.

        A run in which it never happens counts as surviving.
        """
        selection, outcome = self._select(where), self._outcome(outcome)
        times, shares = [], []
        with open_hdf5(self.path) as file:
            for _, _, (runs,) in self._replicates(file, selection, [outcome], None):
                runs.sort()
                steps = np.union1d([0.0][: len(runs)], runs[~np.isnan(runs)])
                times.append(steps)
                shares.append((len(runs) - np.searchsorted(runs, steps, side="right")) / max(len(runs), 1))
        columns = {outcome: np.concatenate(times), "surviving": np.concatenate(shares)}
        return self._frame(selection.points, [*map(len, times)], columns)

    def trajectories(self, where: Where = None) -> pd.DataFrame:
        """One row for each day of each kept trajectory. Runs that end early go on to their point's last day."""
        points, replicates, days = zip(*self._trajectories(self._select(where)), strict=True)
        columns = {
            "replicate": np.concatenate([np.repeat(r, d.shape[1]) for r, d in zip(replicates, days, strict=True)]),
            "day": np.concatenate([np.tile(np.arange(d.shape[1]), len(d)) for d in days]),
        }
        rows = np.concatenate([d.reshape(-1, len(self.series)) for d in days])
        sizes = [d.shape[0] * d.shape[1] for d in days]
        return self._frame(np.array(points), sizes, columns | dict(zip(self.series, rows.T, strict=True)))

    def _trajectories(self, selection: Selection) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each point its kept replicates, and their series by (replicate, day, series)."""
        if not self._study.record.trajectories:
            raise InputError("this study keeps no trajectories. Set [record] trajectories, or use `hpcepi replay`.")
        counts = [self.series.index(name) for name in self._study.layout.daily_counts]
        with open_hdf5(self.path) as file:
            lengths = file["trajectories/lengths"][()]
            places = starts(lengths.sum(axis=1))
            for point, replicates, _ in self._replicates(file, selection, [], None):
                kept = replicates[replicates < lengths.shape[1]]
                kept = kept[lengths[point, kept] > 0]
                rows = file["trajectories/values"][places[point] : places[point + 1]].astype(float)
                last, days = lengths[point, kept, None] - 1, np.arange(lengths[point, kept].max(initial=0))
                padded = rows[starts(lengths[point])[kept, None] + np.minimum(days, last)]
                for column in counts:
                    padded[:, :, column][days > last] = 0.0
                yield point, kept, padded

    def extra(self, name: str, where: Where = None) -> pd.DataFrame:
        """A table that the model made for each point, such as a control policy."""
        selection = self._select(where)
        with open_hdf5(self.path) as file:
            group = file["extra"][values.choice(name, file.get("extra", ()), f"this study has no table {name}")]
            lengths = group["lengths"][()]
            places = starts(lengths)
            columns = {
                column: np.concatenate([data[places[point] : places[point + 1]] for point in selection.points])
                for column, data in group.items()
                if column not in ("row", "lengths")
            }
        return self._frame(selection.points, lengths[selection.points], columns)

    def _select(self, where: Where) -> Selection:
        selection = select(self._study, where or {})
        if not len(selection.points):
            points = self._study.points
            options = ({"case": points.cases} if points.cases else {}) | points.varied
            known = [f"{key} is one of {listing(dict.fromkeys(map(values.show, options[key])))}" for key in options]
            asked = " ".join(f"{key}={values.show(value)}" for key, value in (where or {}).items())
            raise InputError("; ".join([f"no point has {asked}. Points go from 0 to {len(points) - 1}", *known]) + ".")
        return selection

    def _outcome(self, name: str) -> str:
        return values.choice(name, self.outcomes, f"there is no outcome {name}")

    def _names(self, day: int | None, selection: Selection | None = None) -> list[str]:
        if day is not None and day not in self._study.record.days:
            recorded = listing(self._study.record.days) or "none"
            raise InputError(f"day {day} was not recorded; the recorded days are {recorded}. Set [record] days.")
        names = self.outcomes if day is None else self.series
        return [values.choice(selection.only, names)] if selection and selection.only else names

    def _limits(self, selection: Selection) -> dict[int, int]:
        return dict(zip(selection.points.tolist(), self._targets[selection.points].tolist(), strict=True))

    def _replicates(
        self, file: h5py.File, selection: Selection, names: Sequence[str], day: int | None
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each point the finished replicates that meet the conditions, and their values by (name, replicate)."""
        for group in in_groups(self._limits(selection), len(names) + 1):
            points, span = np.array(list(group)), slice(max(group.values()))
            chosen = _take(file["finished"], points, span).astype(bool)
            for name, value in selection.outcomes.items():
                chosen &= is_close(self._read(file, name, None, points, span), value)
            columns = np.empty((len(names), *chosen.shape))
            for j, name in enumerate(names):
                columns[j] = self._read(file, name, day, points, span)
            for j, point in enumerate(group):
                yield point, np.flatnonzero(chosen[j]), np.ascontiguousarray(columns[:, j, chosen[j]])

    def _read(self, file: h5py.File, name: str, day: int | None, points: np.ndarray, span: slice) -> np.ndarray:
        if day is not None:
            return _take(file["recorded"], points, self._study.record.days.index(day), self.series.index(name), span)
        return (
            _take(file[name], points)[:, None]
            if name in self._study.layout.derived
            else _take(file[name], points, span)
        )

    @cached_property
    def _settings(self) -> dict[str, np.ndarray]:
        points = self._study.points
        columns = ({"case": points.cases} if points.cases else {}) | points.varied
        stored = {name: [*map(storable, column)] for name, column in columns.items()}
        return {name: np.array(cells, object if isinstance(cells[0], str) else None) for name, cells in stored.items()}

    def _frame(self, points: np.ndarray, rows_each: Any, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        import pandas as pd

        rows = np.repeat(points, rows_each)
        # A noisy parameter is a series too.
        columns = {f"{name}(t)" if name in self._settings else name: column for name, column in columns.items()}
        return pd.DataFrame(
            {"point": rows} | {name: column[rows] for name, column in self._settings.items()} | {**columns}
        )


def _take(dataset: h5py.Dataset, points: np.ndarray, *rest: Any) -> np.ndarray:
    """The rows of these points, which come in order. HDF5 reads a slice far faster than a list."""
    first, last = points[[0, -1]]
    if last - first < 4 * len(points):
        return dataset[(slice(first, last + 1), *rest)][points - first]
    return np.array([dataset[(point, *rest)] for point in points])
