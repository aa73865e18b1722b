"""One outcome across the whole design, in the kind of figure that suits the design."""

from typing import Any

import numpy as np
import pandas as pd

from hpcepi.inputs.values import show
from hpcepi.report.charts import BLUE, COLOURS, Spec, figure, labelled, quantity, records
from hpcepi.results.sensitivity import Sensitivity
from hpcepi.study.spec import Study

_MOST_CELLS, _MOST_PANELS, _MOST_ROWS, _MOST_DOTS = 10_000, 12, 60, 2000
_CLICKABLE = {"cursor": "pointer"}


class Overview:
    """`summary` holds one outcome's rows of the table."""

    def __init__(self, study: Study, summary: pd.DataFrame, outcome: str, among: str) -> None:
        self._study, self._summary, self._units = study, summary, study.layout.units
        is_share = is_binary(summary) and outcome not in study.layout.derived
        self._is_exact = all(study.points.deterministic) or outcome in study.layout.derived
        self._has_spread = not (is_share or self._is_exact)
        self._title = (
            f"Share of runs with {outcome} = 1" if is_share else outcome if self._is_exact else f"Mean {outcome}"
        ) + among
        self._quantity = f"share with {outcome} = 1" if is_share else labelled(outcome, self._units)
        fewest, most = summary["n"].min(), summary["n"].max()
        self._basis = "" if self._is_exact else f"{f'{fewest:,} to ' * int(fewest < most)}{most:,} runs a point."

    def figure(self) -> Spec:
        summary, grid = self._summary, self._study.points.grid_axes()
        axes = [axis for axis in grid if summary[axis].nunique(dropna=False) > 1]
        numeric = [axis for axis in axes if pd.api.types.is_numeric_dtype(summary[axis])]
        numeric.sort(key=lambda axis: -summary[axis].nunique())
        if len(numeric) >= 2 and len(summary) <= _MOST_CELLS:
            others = [axis for axis in axes if axis not in numeric[:2]]
            if len(set(self._labels(others))) <= _MOST_PANELS:
                return self._heat_map(numeric[0], numeric[1], others)
        if len(numeric) == 1 and summary[numeric[0]].nunique() > 2 and len(summary) <= _MOST_DOTS:
            others = [axis for axis in axes if axis != numeric[0]]
            if len(set(self._labels(others))) <= len(COLOURS):
                return self._lines(numeric[0], others)
        varied = [name for name in self._study.points.varied if summary[name].nunique() > 1]
        if len(summary) <= _MOST_ROWS and (grid or not varied):
            return self._rows(axes)
        return self._scatter(self._study.sample.parameters if self._study.sample else varied or ["point"])

    def _labels(self, axes: list[str]) -> list[str]:
        columns = [
            [show(v) if axis == "case" else f"{axis} = {show(v)}" for v in self._summary[axis].tolist()]
            for axis in axes
        ]
        return [", ".join(parts) for parts in zip(*columns, strict=True)] if axes else [""] * len(self._summary)

    def _data(self, *, intervals: bool = False, **columns: Any) -> Spec:
        summary = self._summary
        columns |= {name: summary[name] for name in ("point", "mean", "n")}
        if intervals:
            columns |= {"low": summary["mean"] - 1.96 * summary["se"], "high": summary["mean"] + 1.96 * summary["se"]}
            columns |= {"q05": summary["q05"], "q95": summary["q95"]}
        return {"values": records(columns)}

    def _tooltip(self, **titles: str) -> list[Spec]:
        named = {"point": "point"} | titles | {"mean": self._quantity, "n": "runs"}
        return [{"field": field, "title": title} for field, title in named.items()]

    def _heat_map(self, x: str, y: str, others: list[str]) -> Spec:
        def side(field: str, name: str) -> Spec:
            axis = {
                "labelOverlap": True,
                "labelAngle": 0,
                "labelSeparation": 6,
                "ticks": bool(self._summary[name].nunique() < 40),
            }
            return {"field": field, "type": "ordinal", "title": labelled(name, self._units), "axis": axis}

        colour = {"field": "mean", "type": "quantitative", "title": self._quantity, "scale": {"scheme": "viridis"}}
        encoding = {"x": side("x", x), "y": side("y", y) | {"sort": "descending"}, "tooltip": self._tooltip(x=x, y=y)}
        encoding["color"] = colour | {"legend": {"titleOrient": "right", "gradientLength": 220}}
        if others:
            encoding["facet"] = {"field": "panel", "title": None, "columns": 3, "sort": None}
        size = {"width": 260, "height": 220} if others else {"width": 520, "height": 380}
        data = self._data(x=self._summary[x], y=self._summary[y], panel=self._labels(others))
        blank = " Blank cells have no such run." * bool(self._summary["mean"].isna().any())
        body = {"data": data, "mark": {"type": "rect", **_CLICKABLE}, "encoding": encoding} | size
        return figure(self._title, self._basis + blank, body)

    def _lines(self, x: str, others: list[str]) -> Spec:
        values = self._summary[x]
        is_geometric = values.min() > 0 and values.max() / values.min() >= 100 and values.median() < values.max() / 5
        scale = {"type": "log"} if is_geometric else {"zero": False, "nice": False, "padding": 8}
        colour = {"field": "line", "type": "nominal", "title": None, "sort": None} if others else {"value": BLUE}

        def span(mark: Spec, low: str, high: str) -> Spec:
            return {"mark": mark, "encoding": {"y": quantity(low, self._quantity), "y2": {"field": high}}}

        mean = {"y": quantity("mean", self._quantity)}
        dots = {"type": "point", "filled": True, "size": 55, "opacity": 1, **_CLICKABLE}
        layers = [span({"type": "area", "opacity": 0.15}, "q05", "q95")] * self._has_spread + [
            span({"type": "rule", "strokeWidth": 1.5}, "low", "high"),
            {"mark": "line", "encoding": mean},
            {"mark": dots, "encoding": mean | {"tooltip": self._tooltip(x=x)}},
        ]
        encoding = {"x": quantity("x", labelled(x, self._units), scale=scale), "color": colour}
        data = self._data(intervals=True, x=values, line=self._labels(others))
        body = {"data": data, "encoding": encoding, "layer": layers, "width": 600, "height": 340}
        return figure(self._title, self._legend("Bands"), body)

    def _legend(self, spread: str) -> str:
        bars = " Bars: 95% interval of the mean." * (not self._is_exact)
        return self._basis + bars + f" {spread}: 5% to 95% of runs." * self._has_spread

    def _rows(self, axes: list[str]) -> Spec:
        summary = self._summary
        lowest = min(summary["q05"].min(), (summary["mean"] - 2 * summary["se"].fillna(0)).min())
        log = bool(lowest > 0 and summary["mean"].max() > 100 * summary["mean"].min())
        x = quantity("mean", self._quantity + ", log scale" * log, scale={"type": "log" if log else "linear"})

        def span(mark: Spec, low: str, high: str) -> Spec:
            return {"mark": mark, "encoding": {"x": x | {"field": low}, "x2": {"field": high}}}

        dots = {"type": "point", "filled": True, "size": 70, "opacity": 1, **_CLICKABLE}
        layers = [
            span({"type": "rule", "strokeWidth": 9, "opacity": 0.25, **_CLICKABLE}, "q05", "q95")
        ] * self._has_spread + [
            span({"type": "rule", "strokeWidth": 2}, "low", "high"),
            {"mark": dots, "encoding": {"x": x, "tooltip": self._tooltip(y="setting")}},
        ]
        rows = {"field": "y", "type": "nominal", "title": None, "sort": None, "axis": {"labelLimit": 320, "grid": True}}
        data = self._data(intervals=True, y=[label or self._study.name for label in self._labels(axes)])
        body = {"data": data, "encoding": {"y": rows, "color": {"value": BLUE}}, "layer": layers}
        return figure(self._title, self._legend("Pale bars"), body | {"width": 560, "height": {"step": 21}})

    def _scatter(self, parameters: list[str]) -> Spec:
        basis, sample = self._basis, self._study.sample
        if len(self._summary) > _MOST_DOTS:
            basis += f" A random {_MOST_DOTS:,} of the {len(self._summary):,} points are shown."
            self._summary = self._summary.sample(_MOST_DOTS, random_state=0)
        summary, panels = self._summary, []
        by_case = "case" in summary and 1 < summary["case"].nunique() <= len(COLOURS)
        for j, name in enumerate(parameters):
            scale = {"type": "log"} if sample and name in sample.logarithmic else {"zero": False}
            x = quantity(f"x{j}", labelled(name, self._units), scale=scale)
            encoding = {
                "x": x if pd.api.types.is_numeric_dtype(summary[name]) else {"field": f"x{j}", "title": name},
                "y": quantity("mean", self._quantity if j % 3 == 0 else None),
                "color": {"field": "line", "title": None} if by_case else {"value": BLUE},
                "tooltip": self._tooltip(**{f"x{j}": name}),
            }
            mark = {"type": "circle", "size": 22 if len(summary) < 500 else 12, "opacity": 0.6, **_CLICKABLE}
            panels.append({"mark": mark, "encoding": encoding, "width": 250, "height": 220})
        columns = {f"x{j}": summary[name] for j, name in enumerate(parameters)}
        data = self._data(**columns, line=self._labels(["case"] * by_case))
        return figure(self._title, f"Each dot is a point. {basis}", {"data": data, "concat": panels, "columns": 3})


def is_binary(summary: pd.DataFrame) -> bool:
    """Whether the runs are all 0 or 1, which is so exactly when they lie between those with the largest variance."""
    n, mean = summary["n"], summary["mean"]
    largest = np.isclose(summary["sd"].fillna(0) ** 2 * (n - 1), n * mean * (1 - mean)) | (n == 0)
    return bool(summary["min"].min() >= 0 and summary["max"].max() == 1 and largest.all())


def sensitivity_figure(found: Sensitivity, outcome: str) -> Spec:
    table, is_sobol = found.table, "total" in found.table
    kinds = {"first": "alone (first order)", "total": "with interactions (total)"} if is_sobol else {"prcc": "PRCC"}
    panels = [", ".join(f"{name} = {show(row[name])}" for name in found.groups) for row in table.to_dict("records")]
    rows = []
    for key, kind in kinds.items():
        columns = {"value": table[key], "low": table[f"{key}_low"], "high": table[f"{key}_high"], "panel": panels}
        rows += records(columns | {"parameter": table["parameter"], "kind": [kind] * len(table)})
    order = table.groupby("parameter")[list(kinds)[-1]].apply(lambda column: -column.abs().mean()).sort_values()
    title = "share of the variance between points" if is_sobol else "partial rank correlation"
    colour = {"field": "kind", "title": None, "legend": {"orient": "bottom", "labelLimit": 300} if is_sobol else None}
    y = {"field": "parameter", "title": None, "sort": list(order.index), "scale": {"paddingInner": 0.25}}
    chart: Spec = {
        "encoding": {"y": y, "yOffset": {"field": "kind"}},
        "layer": [
            {"mark": "bar", "encoding": {"x": quantity("value", title), "color": colour}},
            {"mark": "rule", "encoding": {"x": quantity("low", title), "x2": {"field": "high"}}},
        ],
        "width": 380 if found.groups else 560,
        "height": 18 + 22 * len(kinds) * len(order),
    }
    if found.groups:
        chart = {"facet": {"field": "panel", "title": None, "sort": None}, "columns": 2, "spec": chart}
    heading = f"{'Sobol indices' if is_sobol else 'Partial rank correlations'} of the mean of {outcome}"
    return figure(heading, "Lines: 95% intervals.", {"data": {"values": rows}} | chart)
