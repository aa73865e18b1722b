"""An archive's contents as pandas tables, each of which begins with the point's number and settings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.arrays import starts
from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.models.names import STATISTICS
from hpcepi.results.archive import Archive, Where, take
from hpcepi.store.labelled import storable
from hpcepi.study.conditions import Selection
from hpcepi.summaries import count_in_bins, summarise, surviving


def _frame(
    archive: Archive, points: Sequence[int] | np.ndarray, rows_each: Any, columns: Mapping[str, Any]
) -> pd.DataFrame:
    settings = {"point": np.repeat(points, rows_each)}
    for name, column in archive.study.points.columns().items():
        cells = [storable(column[point]) for point in points]
        settings[name] = np.repeat(np.array(cells, object if isinstance(cells[0], str) else None), rows_each)
    # A parameter with noise is a series too.
    return pd.DataFrame(settings | {f"{name}(t)" if name in settings else name: columns[name] for name in columns})


def points(archive: Archive) -> pd.DataFrame:
    return _frame(archive, range(len(archive.targets)), 1, {})


def table(archive: Archive, where: Where = None, day: int | None = None) -> pd.DataFrame:
    selection = archive.select(where)
    names = archive.names(day, selection)
    if selection.outcomes:
        exact = archive.study.points.deterministic
        summary = np.array(
            [summarise(rows, exact[point]) for point, _, rows in archive.replicates(selection, names, day)]
        )
    else:
        with archive.open() as file:
            place = () if day is None else (archive.study.record.days.index(day),)
            summary = take(file["summary" if day is None else "recorded_summary"], selection.points, *place)
        summary = summary[:, [archive.names(day).index(name) for name in names]]
    statistics = dict(zip(STATISTICS, summary.reshape(-1, len(STATISTICS)).T, strict=True))
    columns = {"outcome": np.tile(names, len(selection.points))} | statistics | {"n": statistics["n"].astype(np.int64)}
    return _frame(archive, selection.points, len(names), columns)


def raw_parts(archive: Archive, where: Where = None, day: int | None = None) -> Iterator[pd.DataFrame]:
    selection = archive.select(where)
    names = archive.names(day, selection)
    for group in archive.in_groups(selection, len(names)):
        _, replicates, rows = zip(*archive.replicates(group, names, day), strict=True)
        columns = {"replicate": np.concatenate(replicates)} | dict(
            zip(names, np.concatenate(rows, axis=1), strict=True)
        )
        yield _frame(archive, group.points, [*map(len, replicates)], columns)


def raw(archive: Archive, where: Where = None, day: int | None = None) -> pd.DataFrame:
    return pd.concat(raw_parts(archive, where, day), ignore_index=True)


def first_means(archive: Archive, count: int) -> pd.DataFrame:
    with archive.open() as file:
        means = file["summary"][:count, :, STATISTICS.index("mean")]
    return _frame(archive, range(len(means)), 1, dict(zip(archive.outcomes, means.T, strict=True)))


def histogram(archive: Archive, outcome: str, where: Where = None) -> pd.DataFrame:
    selection, outcome = archive.select(where), archive.outcome(outcome)
    place, (first, last) = archive.outcomes.index(outcome), selection.points[[0, -1]]
    with archive.open() as file:
        edges = file["bin_edges"][place]
        edges = edges[~np.isnan(edges)]
        counts = file["histogram"][place, first : last + 1, : len(edges) - 1][selection.points - first]
    if selection.outcomes:
        counts = np.concatenate([count_in_bins(rows, edges) for _, _, rows in archive.replicates(selection, [outcome])])
    sides = {"bin_left": np.tile(edges[:-1], len(counts)), "bin_right": np.tile(edges[1:], len(counts))}
    return _frame(archive, selection.points, len(edges) - 1, sides | {"bin_count": counts.ravel().astype(np.int64)})


def survival(archive: Archive, outcome: str, where: Where = None) -> pd.DataFrame:
    selection, outcome = archive.select(where), archive.outcome(outcome)
    times, shares = zip(*(surviving(runs) for _, _, (runs,) in archive.replicates(selection, [outcome])), strict=True)
    columns = {outcome: np.concatenate(times), "surviving": np.concatenate(shares)}
    return _frame(archive, selection.points, [*map(len, times)], columns)


def trajectories(archive: Archive, where: Where = None) -> pd.DataFrame:
    chosen, replicates, runs = zip(*archive.trajectories(archive.select(where)), strict=True)
    rows = np.concatenate([days.reshape(-1, len(archive.series)) for days in runs])
    columns = {
        "replicate": np.concatenate(
            [np.repeat(kept, days.shape[1]) for kept, days in zip(replicates, runs, strict=True)]
        ),
        "day": np.concatenate([np.tile(np.arange(days.shape[1]), len(days)) for days in runs]),
    }
    sizes = [days.shape[0] * days.shape[1] for days in runs]
    return _frame(archive, chosen, sizes, columns | dict(zip(archive.series, rows.T, strict=True)))


def extra(archive: Archive, name: str, where: Where = None) -> pd.DataFrame:
    chosen = archive.select(where).points
    with archive.open() as file:
        name = values.choice(name, file.get("extra", ()), f"this study has no table {name}")
        lengths = file["extra"][name]["lengths"][()]
        places = starts(lengths)
        columns = {
            column: np.concatenate([data[places[point] : places[point + 1]] for point in chosen])
            for column, data in file["extra"][name].items()
            if column not in ("row", "lengths")
        }
    return _frame(archive, chosen, lengths[chosen], columns)


def difference(archive: Archive, point: Where, baseline: Where, day: int | None = None) -> pd.DataFrame:
    from scipy import stats

    names = archive.names(day, archive.select(point))
    sides = [archive.select(where) for where in (point, baseline)]
    first, second = (_by_replicate(archive, side, names, day) for side in sides)
    deterministic = [archive.study.points.deterministic[side.points[0]] for side in sides]
    if not any(deterministic):  # otherwise the one deterministic run pairs with every replicate
        first, second = first[:, : second.shape[1]], second[:, : first.shape[1]]
    exact = all(deterministic) | _are_derived(archive, names, day)
    gaps = first - second
    n, mean, se, sd = summarise(gaps, exact)[:, :4].T
    margin = np.where(se > 0, stats.t.ppf(0.975, n - 1), 1.0) * se
    unpaired = sum(summarise(side + 0 * gaps, exact)[:, 3] ** 2 for side in (first, second))
    with np.errstate(all="ignore"):
        saved = 1 - sd**2 / unpaired
    columns = {"outcome": names, "n": n.astype(np.int64), "difference": mean, "se": se}
    return pd.DataFrame(columns | {"low": mean - margin, "high": mean + margin, "variance_saved": saved})


def _are_derived(archive: Archive, names: list[str], day: int | None) -> np.ndarray:
    return np.array([day is None and name in archive.study.layout.derived for name in names])


def _by_replicate(archive: Archive, selection: Selection, names: list[str], day: int | None) -> np.ndarray:
    if len(selection.points) > 1:
        raise InputError(f"a difference is between two points, and one side fits {len(selection.points):,}. Name one.")
    point, replicates, rows = next(archive.replicates(selection, names, day))
    spread = np.full((len(names), archive.targets[point]), np.nan)
    spread[:, replicates] = rows
    return spread
