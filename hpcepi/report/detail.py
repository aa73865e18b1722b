"""The figures of one point: histograms, bands over time and the survival curve.

Each figure is one specification for all points. It names its data, and a point's data are columns under those names.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcepi.errors import counted
from hpcepi.models.names import STATISTICS
from hpcepi.report.charts import BLUE, COLOURS, Spec, figure, labelled, plain, quantity, records
from hpcepi.report.tables import readable
from hpcepi.store.archive import Archive
from hpcepi.store.summaries import Span, count_in_bins, summarise, surviving
from hpcepi.study.conditions import Selection

_BAND_NUMBERS = 900_000  # in a page, for each view
_CURVE_STEPS = 150
_PANEL = {"width": 215, "height": 140}
TABLE_COLUMNS = ("n", "mean", "se", "sd", "q05", "q50", "q95")


class Detail:
    def __init__(self, archive: Archive, outcomes: list[str]) -> None:
        self._archive, self._layout = archive, archive.study.layout
        self._outcomes = [name for name in outcomes if name in self._layout.outcomes]
        times = [name for name in self._outcomes if name == "duration" or self._layout.units[name] in ("day", "days")]
        self._is_random = not all(archive.study.points.deterministic)
        self._time = ("duration" if "duration" in times else times[0]) if times and self._is_random else None

    def figures(self) -> dict[str, Spec]:
        found = {}
        if self._is_random and self._outcomes:
            panels = [self._histogram_panel(j, name) for j, name in enumerate(self._outcomes)]
            found["histograms"] = figure(
                "Distribution of the outcomes", "", {"concat": panels, "columns": min(len(panels), 4)}
            )
        if self._archive.study.record.trajectories:
            panels = [self._band_panel(j, name) for j, name in enumerate(self._archive.series)]
            found["bands"] = figure("Course over time", "", {"concat": panels, "columns": min(len(panels), 4)})
        if self._time:
            x, y = quantity("time", "day"), quantity("share", f"share of runs with {self._time} beyond it")
            mark = {"type": "line", "interpolate": "step-after", "color": BLUE}
            body = {
                "data": {"name": "survival"},
                "mark": mark,
                "encoding": {"x": x, "y": y | {"scale": {"domain": [0, 1]}}},
            }
            found["survival"] = figure(f"Survival curve of {self._time}", "", body | {"width": 520, "height": 260})
        return found

    def _histogram_panel(self, j: int, name: str) -> Spec:
        ticks = {"tickMinStep": 1} if self._is_whole(name) else {}
        x = quantity(
            "left", labelled(name, self._layout.units), scale={"zero": False, "nice": False}, axis=_short_axis() | ticks
        )
        encoding = {"x": x, "x2": {"field": "right"}, "y": quantity("runs", "runs"), "y2": {"datum": 0}}
        return {
            "data": {"name": f"histogram{j}"},
            "mark": {"type": "rect", "color": BLUE},
            "encoding": encoding,
        } | _PANEL

    def _is_whole(self, outcome: str) -> bool:
        with self._archive.open() as file:
            edges = file["bin_edges"][self._archive.outcomes.index(outcome)]
        return not (edges % 1 > 0).any()

    def _band_panel(self, j: int, name: str) -> Spec:
        def y(field: str) -> Spec:
            return quantity(field, labelled(name, self._layout.series_units), axis=_short_axis())

        def band(low: str, high: str, opacity: float) -> Spec:
            return {
                "mark": {"type": "area", "color": BLUE, "opacity": opacity},
                "encoding": {"y": y(low), "y2": {"field": high}},
            }

        mean = {"mark": {"type": "line", "color": COLOURS[1], "strokeWidth": 1.6}, "encoding": {"y": y("mean")}}
        layers = [band("q05", "q95", 0.2), band("q25", "q75", 0.4), mean]
        x = quantity("day", "day", scale={"nice": False})
        return {"data": {"name": f"band{j}"}, "encoding": {"x": x}, "layer": layers} | _PANEL

    def data(self, selection: Selection, among: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """For each point: its datasets, the figures' subtitles and a small table."""
        archive = self._archive
        courses = archive.trajectories(selection) if archive.study.record.trajectories else None
        steps = int(np.clip(_BAND_NUMBERS / (len(selection.points) * 6 * max(len(archive.series), 1)), 50, 800))
        for point, replicates, rows in archive.replicates(selection, archive.outcomes):
            runs, label = (
                dict(zip(archive.outcomes, rows, strict=True)),
                archive.study.points.label(point).removeprefix("p"),
            )
            datasets = {f"histogram{j}": _histogram(runs[name]) for j, name in enumerate(self._outcomes)}
            subtitles = dict.fromkeys(
                ("histograms", "survival"), f"P{label}: {counted(len(replicates), 'run')}{among}."
            )
            if self._time:
                times, shares = surviving(runs[self._time])
                kept = _spread_over(len(times), _CURVE_STEPS)
                datasets["survival"] = {"time": plain(times[kept]), "share": plain(shares[kept].round(4))}
            if courses:
                _, traced, days = next(courses)
                datasets |= _bands(days, steps)
                subtitles["bands"] = (
                    f"P{label}: from {len(traced):,} trajector{'y' if len(traced) == 1 else 'ies'}{among}."
                    + " Line: mean. Dark band: 25% to 75% of them. Pale band: 5% to 95%." * (len(traced) > 1)
                )
            summary = summarise(rows, archive.study.points.deterministic[point])[
                :, [*map(STATISTICS.index, TABLE_COLUMNS)]
            ].tolist()
            table = [
                [labelled(name, self._layout.units), *map(readable, row)]
                for name, row in zip(runs, summary, strict=True)
            ]
            yield point, {"datasets": datasets, "subtitles": subtitles, "table": table}


def filled(name: str, spec: Spec, data: dict[str, Any]) -> Spec:
    """A figure with one point's data. The page does the same in report.js."""
    datasets = {key: records(columns) for key, columns in data["datasets"].items()}
    return spec | {"title": spec["title"] | {"subtitle": data["subtitles"][name]}, "datasets": datasets}


def _short_axis() -> Spec:
    label = "abs(datum.value) >= 1e5 ? format(datum.value, '.5~s') : format(datum.value, ',.5~r')"
    return {"tickCount": 4, "labelExpr": label, "labelOverlap": True, "labelSeparation": 8, "labelFlush": False}


def _spread_over(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _histogram(runs: np.ndarray) -> dict[str, Any]:
    span = Span()
    span.include(runs)
    edges = span.edges()
    counts, left, right = count_in_bins(runs[None], edges)[0], edges[:-1], edges[1:]
    if span.whole and edges[-1] - edges[0] < 20:  # a bar of its own on each whole number, and some room around them
        left, counts = np.array([left[0] - 0.5, *left, left[-1] + 0.5]), np.pad(counts, 1)
        left, right = left - 0.3, left + 0.3
    elif span.whole:
        left, right = left - 0.5, right - 0.5
    return {"left": left.tolist(), "right": right.tolist(), "runs": counts.tolist()}


def _bands(days: np.ndarray, steps: int) -> dict[str, Any]:
    kept = _spread_over(days.shape[1], steps)
    summary = summarise(np.ascontiguousarray(days[:, kept].T))
    places = {name: STATISTICS.index(name) for name in ("mean", "q05", "q25", "q75", "q95")}
    return {
        f"band{j}": {"day": kept.tolist()} | {name: plain(series[:, place]) for name, place in places.items()}
        for j, series in enumerate(summary)
    }
