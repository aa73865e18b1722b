"""The tables of results whose rows begin with a point's number and settings.

Each kind of table is one function here, which takes an Archive and ends in `_frame`. A method of `Results` offers it
in Python, and an option of `hpcepi table` in cli/answers.py offers it on the command line. All raise InputError if
`where`, `day` or a name does not fit the study.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from hpcepi.arrays import starts
from hpcepi.inputs import values
from hpcepi.models.names import STATISTICS
from hpcepi.results.archive import Archive
from hpcepi.results.selection import Where
from hpcepi.store.labelled import storable
from hpcepi.summaries.histograms import count_in_bins
from hpcepi.summaries.statistics import summarise, surviving

_INDEXES_OF_EXTRA = ("row", "lengths")  # these are stored beside the columns of a model's own table


def _frame(
    archive: Archive,
    points: Sequence[int] | np.ndarray,
    rows_per_point: int | Sequence[int] | np.ndarray,
    columns: Mapping[str, np.ndarray],
) -> pd.DataFrame:
    """Make a table of these columns, and put each row's point and its settings in front.

    The rows must come point by point. `rows_per_point` is one number for all points, or a number for each.
    """
    settings = {"point": np.repeat(points, rows_per_point)}
    for name, column in archive.study.points.columns().items():
        cells = [storable(column[point]) for point in points]
        dtype = object if isinstance(cells[0], str) else None
        settings[name] = np.repeat(np.array(cells, dtype), rows_per_point)

    results = {}
    for name, result in columns.items():
        heading = f"{name}(t)" if name in settings else name  # a parameter with noise is a series too
        results[heading] = result
    return pd.DataFrame(settings | results)


def points(archive: Archive) -> pd.DataFrame:
    """Return one row for each point, with its settings alone."""
    every_point = range(len(archive.targets))
    return _frame(archive, every_point, rows_per_point=1, columns={})


def first_means(archive: Archive, count: int) -> pd.DataFrame:
    """Return one row for each of the first `count` points, with the mean of every outcome."""
    with archive.open() as file:
        means = file["summary"][:count, :, STATISTICS.index("mean")]
    columns = dict(zip(archive.outcomes, means.T, strict=True))
    return _frame(archive, range(len(means)), rows_per_point=1, columns=columns)


def table(archive: Archive, where: Where = None, day: int | None = None) -> pd.DataFrame:
    """Return one row for each point and outcome, with a column for each of STATISTICS."""
    selection = archive.select(where)
    names = archive.names(day, selection)
    if selection.outcome_values:  # the stored statistics are of all runs, so they do not serve
        deterministic = archive.study.points.deterministic
        by_point = []
        for runs in archive.replicates(selection, names, day):
            by_point.append(summarise(runs.values, deterministic[runs.point]))
        summaries = np.array(by_point)
    else:
        with archive.open() as file:
            summaries = archive.summaries(file, selection.points, day)
        stored_names = archive.names(day)
        shown = [stored_names.index(name) for name in names]
        summaries = summaries[:, shown]

    rows = summaries.reshape(-1, len(STATISTICS))
    columns = {"outcome": np.tile(names, len(selection.points))}
    columns.update(zip(STATISTICS, rows.T, strict=True))
    columns["n"] = columns["n"].astype(np.int64)
    return _frame(archive, selection.points, len(names), columns)


def raw(archive: Archive, where: Where = None, day: int | None = None) -> pd.DataFrame:
    """Return one row for each replicate, with a column for each outcome."""
    return pd.concat(raw_parts(archive, where, day), ignore_index=True)


def raw_parts(archive: Archive, where: Where = None, day: int | None = None) -> Iterator[pd.DataFrame]:
    """Yield the rows of `raw` in parts that each fit in memory."""
    selection = archive.select(where)
    names = archive.names(day, selection)
    for group in archive.in_groups(selection, len(names)):
        by_point = list(archive.replicates(group, names, day))
        replicates = [runs.replicates for runs in by_point]
        by_name = np.concatenate([runs.values for runs in by_point], axis=1)

        columns = {"replicate": np.concatenate(replicates)}
        columns.update(zip(names, by_name, strict=True))
        rows_per_point = [len(numbers) for numbers in replicates]
        yield _frame(archive, group.points, rows_per_point, columns)


def histogram(archive: Archive, outcome: str, where: Where = None) -> pd.DataFrame:
    """Return one row for each point and bin, with the count of runs. All points have the same bins."""
    selection = archive.select(where)
    outcome = archive.find_outcome(outcome)
    outcome_index = archive.outcomes.index(outcome)
    first = selection.points[0]
    last = selection.points[-1]
    with archive.open() as file:
        padded_edges = file["bin_edges"][outcome_index]
        edges = padded_edges[~np.isnan(padded_edges)]
        bins = len(edges) - 1
        stretch = file["histogram"][outcome_index, first : last + 1, :bins]
    counts = stretch[selection.points - first]
    if selection.outcome_values:  # the stored counts are of all runs, so they do not serve
        by_point = archive.replicates(selection, [outcome])
        counts = np.concatenate([count_in_bins(runs.values, edges) for runs in by_point])

    columns = {
        "bin_left": np.tile(edges[:-1], len(counts)),
        "bin_right": np.tile(edges[1:], len(counts)),
        "bin_count": counts.ravel().astype(np.int64),
    }
    return _frame(archive, selection.points, bins, columns)


def survival(archive: Archive, outcome: str, where: Where = None) -> pd.DataFrame:
    """Return one row for each point and time, with the share of runs in which the outcome is later or never comes."""
    selection = archive.select(where)
    outcome = archive.find_outcome(outcome)
    times_by_point = []
    shares_by_point = []
    for runs in archive.replicates(selection, [outcome]):
        times, shares = surviving(runs.values[0])
        times_by_point.append(times)
        shares_by_point.append(shares)

    columns = {
        outcome: np.concatenate(times_by_point),
        "surviving": np.concatenate(shares_by_point),
    }
    rows_per_point = [len(times) for times in times_by_point]
    return _frame(archive, selection.points, rows_per_point, columns)


def trajectories(archive: Archive, where: Where = None) -> pd.DataFrame:
    """Return one row for each day of each kept trajectory, with a column for each series."""
    selection = archive.select(where)
    replicates_by_point = []
    days_by_point = []
    rows_by_point = []
    for kept in archive.trajectories(selection):
        run_count, day_count, series_count = kept.values.shape
        replicates_by_point.append(np.repeat(kept.replicates, day_count))
        days_by_point.append(np.tile(np.arange(day_count), run_count))
        rows_by_point.append(kept.values.reshape(-1, series_count))

    columns = {
        "replicate": np.concatenate(replicates_by_point),
        "day": np.concatenate(days_by_point),
    }
    by_series = np.concatenate(rows_by_point).T
    columns.update(zip(archive.series, by_series, strict=True))
    rows_per_point = [len(rows) for rows in rows_by_point]
    return _frame(archive, selection.points, rows_per_point, columns)


def extra(archive: Archive, name: str, where: Where = None) -> pd.DataFrame:
    """Return the rows of the table of this name that the model made for each point."""
    selection = archive.select(where)
    with archive.open() as file:
        name = values.choice(name, file.get("extra", ()), f"this study has no table {name}")
        stored = file["extra"][name]
        lengths = stored["lengths"][()]
        first_rows = starts(lengths)
        row_ranges = [slice(first_rows[point], first_rows[point + 1]) for point in selection.points]
        columns = {}
        for heading, column in stored.items():
            if heading not in _INDEXES_OF_EXTRA:
                columns[heading] = np.concatenate([column[rows] for rows in row_ranges])
    return _frame(archive, selection.points, lengths[selection.points], columns)
