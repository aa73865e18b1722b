"""The figures of one point: histograms, bands over time and the survival curve.

Each figure is one specification for all points. Its panels name their data, and a point's data are columns under those
names. A point shows the panels for which it has data, so it can drop one or choose its twin on a log scale.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcepi.errors import counted
from hpcepi.models.names import STATISTICS
from hpcepi.report.charts import BLUE, COLOURS, Spec, figure, labelled, plain, quantity, records
from hpcepi.report.tables import readable
from hpcepi.results.archive import Archive
from hpcepi.study.conditions import Selection
from hpcepi.summaries import BINS, Span, count_in_bins, summarise, surviving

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
            panels = [
                self._histogram_panel(j, name, log) for j, name in enumerate(self._outcomes) for log in (False, True)
            ]
            found["histograms"] = figure("Distribution of the outcomes", "", {"concat": panels, "columns": 4})
        if self._archive.study.record.trajectories:
            panels = [
                self._band_panel(j, name, log) for j, name in enumerate(self._archive.series) for log in (False, True)
            ]
            found["bands"] = figure("Course over time", "", {"concat": panels, "columns": 4})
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

    def _histogram_panel(self, j: int, name: str, log: bool) -> Spec:
        axis = _short_axis() | ({"tickMinStep": 1} if self._is_whole(name) else {})
        scale = {"nice": False} | ({"type": "log"} if log else {"zero": False})
        x = quantity("left", labelled(name, self._layout.units) + ", log scale" * log, scale=scale, axis=axis)
        encoding = {"x": x, "x2": {"field": "right"}, "y": quantity("runs", "runs"), "y2": {"datum": 0}}
        return {
            "data": {"name": _key("histogram", j, log)},
            "mark": {"type": "rect", "color": BLUE},
            "encoding": encoding,
        } | _PANEL

    def _is_whole(self, outcome: str) -> bool:
        with self._archive.open() as file:
            edges = file["bin_edges"][self._archive.outcomes.index(outcome)]
        return not (edges % 1 > 0).any()

    def _band_panel(self, j: int, name: str, log: bool) -> Spec:
        def y(field: str) -> Spec:
            title = labelled(name, self._layout.series_units)
            if log:
                axis = _short_axis() | {"values": [0, 1, *(10**power for power in (1, 2, 4, 6, 8, 10, 12))]}
                return quantity(field, f"{title}, log scale", scale={"type": "symlog", "constant": 0.1}, axis=axis)
            return quantity(field, title, axis=_short_axis())

        def band(low: str, high: str, opacity: float) -> Spec:
            return {
                "mark": {"type": "area", "color": BLUE, "opacity": opacity},
                "encoding": {"y": y(low), "y2": {"field": high}},
            }

        mean = {"mark": {"type": "line", "color": COLOURS[1], "strokeWidth": 1.6}, "encoding": {"y": y("mean")}}
        layers = [band("q05", "q95", 0.2), band("q25", "q75", 0.4), mean]
        x = quantity("day", "day", scale={"nice": False})
        return {"data": {"name": _key("band", j, log)}, "encoding": {"x": x}, "layer": layers} | _PANEL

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
            datasets = dict(item for j, name in enumerate(self._outcomes) for item in _histogram(j, runs[name]))
            subtitles = dict.fromkeys(
                ("histograms", "survival"), f"P{label}: {counted(len(replicates), 'run')}{among}."
            )
            if self._time:
                times, shares = surviving(runs[self._time])
                kept = _spread_over(len(times), _CURVE_STEPS)
                datasets["survival"] = {"time": plain(times[kept]), "share": plain(shares[kept].round(4))}
            if courses:
                _, traced, days = next(courses)
                datasets |= dict(_bands(days, steps, list(self._layout.series_units.values())))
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
    if "concat" in spec:
        spec = spec | {"concat": [panel for panel in spec["concat"] if panel["data"]["name"] in datasets]}
    return spec | {"title": spec["title"] | {"subtitle": data["subtitles"][name]}, "datasets": datasets}


def _short_axis() -> Spec:
    label = "abs(datum.value) >= 1e5 ? format(datum.value, '.5~s') : format(datum.value, ',.5~r')"
    return {"tickCount": 4, "labelExpr": label, "labelOverlap": True, "labelSeparation": 8, "labelFlush": False}


def _spread_over(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _key(kind: str, j: int, log: bool) -> str:
    return f"{kind}{j}{'-log' * log}"


def _histogram(j: int, runs: np.ndarray) -> Iterator[tuple[str, dict[str, Any]]]:
    """Nothing, if the outcome never happens or never varies here."""
    runs = runs[np.isfinite(runs)]
    if len(runs) == 0 or runs.min() == runs.max():
        return
    span = Span()
    span.include(runs)
    log = bool(
        span.low > 0 and span.high > 5 * np.quantile(runs, 0.99) and np.median(runs) > 20 * span.is_whole
    )  # a long tail
    edges = np.geomspace(span.low, span.high, BINS + 1) if log else span.edges()
    counts, left, right = count_in_bins(runs[None], edges)[0], edges[:-1], edges[1:]
    if span.is_whole and not log:  # bars centred on whole numbers, and apart where there are few
        gap = 0.2 if edges[-1] - edges[0] < 20 else 0.0
        left, right = left - 0.5 + gap, right - 0.5 - gap
    columns = {"left": left, "right": right, "runs": counts}
    yield _key("histogram", j, log), {name: column[counts > 0].tolist() for name, column in columns.items()}


def _bands(days: np.ndarray, steps: int, units: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    recorded = np.flatnonzero(~np.isnan(days).all(axis=(0, 2)))  # a model may pass over days
    kept = recorded[_spread_over(len(recorded), steps)]
    for j, summary in enumerate(summarise(np.ascontiguousarray(days[:, kept].T))):
        curves = {name: summary[:, STATISTICS.index(name)] for name in ("mean", "q05", "q25", "q75", "q95")}
        positive = curves["mean"][curves["mean"] > 0]
        log = bool(
            not units[j] and len(positive) and positive.max() > 1000 * max(np.median(positive), 1)
        )  # a ratio's spike
        if len(kept):
            yield _key("band", j, log), {"day": kept.tolist()} | {name: plain(curve) for name, curve in curves.items()}
