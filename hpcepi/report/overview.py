"""The figure that shows one outcome across the whole design, in the kind that suits the design best."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from hpcepi.inputs.values import show
from hpcepi.report.rounding import with_error
from hpcepi.report.strata_figures import colour_scale, strata_overview
from hpcepi.results.archive import Archive
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import BLUE, COLOURS, NOTHING_CHOSEN, Spec, figure, numeric_axis, records, rings, with_unit
from hpcepi.summaries.statistics import Z_95

_MOST_DOTS = 2000
_MANY_DOTS = 500  # from this many on they are drawn smaller
_MANY_TICKS = 40  # from this many on a heat map has none
_PANELS_IN_A_ROW = 3
_WIDE_RATIO = 100  # of the largest value to the smallest, at which a log scale is considered
_CLICKABLE = {"cursor": "pointer"}  # on the page, a click on a mark shows that point's details
_MOST_CELLS = 10_000  # of a heat map
_MOST_PANELS = 12  # of a heat map
_FEWEST_DOTS_ON_A_LINE = 3
_MOST_ROWS = 60


class OutcomeSummary:
    """What an overview figure shows.

    Attributes:
        rows: The outcome's rows of the table of statistics, one for each point.
        is_exact: Whether chance plays no part in the outcome, so that its mean needs no interval.
        has_spread: Whether the quantiles of the runs are worth drawing.
        title: The title of the figure.
        mean_label: The title of the axis or legend that shows the mean.
        runs_note: A sentence on how many runs each mean rests on. It is empty for an exact outcome.
    """

    def __init__(self, study: Study, rows: pd.DataFrame, outcome: str, among: str) -> None:
        """`among` ends the title, as in " of major outbreaks". It is empty if the rows are of all runs."""
        self.study = study
        self.rows = rows
        is_derived = outcome in study.layout.derived
        is_share = is_binary(rows) and not is_derived
        self.is_exact = is_derived or all(study.points.deterministic)
        self.has_spread = not is_share and not self.is_exact

        if is_share:
            self.title = f"Share of runs with {outcome} = 1{among}"
        elif self.is_exact:
            self.title = f"{outcome}{among}"
        else:
            self.title = f"Mean {outcome}{among}"
        self.mean_label = f"share with {outcome} = 1" if is_share else self.axis_label(outcome)
        fewest = rows["n"].min()
        most = rows["n"].max()
        runs = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
        self.runs_note = "" if self.is_exact else f"{runs} runs a point."

    def axis_label(self, name: str) -> str:
        """Return the name of a parameter or an outcome, with its unit."""
        return with_unit(name, self.study.layout.units)

    def point_labels(self, settings: list[str]) -> list[str]:
        """Return, for each row, its values of these settings, as in "rural, beta = 0.2"."""
        if not settings:
            return [""] * len(self.rows)
        columns = []
        for name in settings:
            prefix = "" if name == "case" else f"{name} = "
            columns.append([prefix + show(value) for value in self.rows[name].tolist()])
        return [", ".join(parts) for parts in zip(*columns, strict=True)]

    def data(self, fields: Mapping[str, Any], *, with_intervals: bool = False) -> Spec:
        """Return a figure's data: these fields, which have a value for each row, and `point`, `mean`, `se` and `n`.

        `with_intervals` adds `low` and `high` for the 95% interval of the mean, and `q05` and `q95` for the runs.
        """
        rows = self.rows
        columns = dict(fields)
        for name in ("point", "mean", "se", "n"):
            columns[name] = rows[name]
        columns["shown"] = list(map(with_error, rows["mean"], rows["se"], rows["outcome"]))
        if with_intervals:
            margin = Z_95 * rows["se"]
            columns["low"] = rows["mean"] - margin
            columns["high"] = rows["mean"] + margin
            columns["q05"] = rows["q05"]
            columns["q95"] = rows["q95"]
        return {"values": records(columns)}

    def figure(self, subtitle: str, body: Spec, headings: Mapping[str, str]) -> Spec:
        """Return the whole figure. `headings` name the fields that were given to `data`."""
        return figure(self.title, subtitle, body | NOTHING_CHOSEN, {**headings, "shown": ""})

    def tooltip(self, title_by_field: Mapping[str, str]) -> list[Spec]:
        """Return a tooltip that shows the point, these fields, the mean and the number of runs."""
        titles = {"point": "point", **title_by_field, "shown": self.mean_label, "n": "runs"}
        return [{"field": field, "title": title} for field, title in titles.items()]

    def explain_intervals(self, spread_marks: str) -> str:
        """Return the subtitle of a figure with intervals. `spread_marks` names what shows the runs, as in "Bands"."""
        subtitle = self.runs_note
        if not self.is_exact:
            subtitle += " Bars: 95% interval of the mean."
        if self.has_spread:
            subtitle += f" {spread_marks}: 5% to 95% of runs."
        return subtitle


def is_binary(rows: pd.DataFrame) -> bool:
    """Tell from an outcome's rows of the table of statistics whether all its runs are 0 or 1, and some are 1.

    Values between 0 and 1 have the largest variance that their mean allows exactly when each of them is 0 or 1.
    """
    n = rows["n"]
    mean = rows["mean"]
    variance = rows["sd"].fillna(0) ** 2
    sum_of_squares = variance * (n - 1)
    largest_sum_of_squares = n * mean * (1 - mean)
    has_largest_variance = np.isclose(sum_of_squares, largest_sum_of_squares) | (n == 0)

    lowest = rows["min"].min()
    highest = rows["max"].max()
    return bool(lowest >= 0 and highest == 1 and has_largest_variance.all())


def _heat_map(summary: OutcomeSummary, x: str, y: str, panel_axes: list[str]) -> Spec:
    """Colour a grid of the parameters `x` and `y` by the mean, with a panel for each combination of `panel_axes`."""
    rows = summary.rows
    sides = {}
    for field, parameter in (("x", x), ("y", y)):
        has_ticks = int(rows[parameter].nunique()) < _MANY_TICKS
        axis = {"labelOverlap": True, "labelAngle": 0, "labelSeparation": 6, "ticks": has_ticks}
        sides[field] = {"field": field, "type": "ordinal", "title": summary.axis_label(parameter), "axis": axis}
    sides["y"]["sort"] = "descending"
    encoding = {"tooltip": summary.tooltip({"x": x, "y": y}), "color": colour_scale("mean", summary.mean_label, 220)}
    cells = {"mark": {"type": "rect", **_CLICKABLE}, "encoding": encoding}
    chart: Spec = {"encoding": sides, "layer": [cells, *rings({})], "width": 520, "height": 380}
    if panel_axes:
        facet = {"field": "group", "title": None, "sort": None}
        chart = {"facet": facet, "columns": _PANELS_IN_A_ROW, "spec": chart | {"width": 260, "height": 220}}

    subtitle = summary.runs_note
    if rows["mean"].isna().any():
        subtitle += " Blank cells have no such run."
    fields = {"x": rows[x], "y": rows[y], "group": summary.point_labels(panel_axes)}
    return summary.figure(subtitle, {"data": summary.data(fields), **chart}, {"x": x, "y": y})


def _lines(summary: OutcomeSummary, x: str, line_axes: list[str]) -> Spec:
    """Draw the mean against the parameter `x`, with a line for each combination of `line_axes`."""

    def vertical_range(mark: Spec, low: str, high: str) -> Spec:
        y = numeric_axis(low, summary.mean_label)
        return {"mark": mark, "encoding": {"y": y, "y2": {"field": high}}}

    mean = numeric_axis("mean", summary.mean_label)
    tooltip = summary.tooltip({"x": x})
    layers = []
    if summary.has_spread:
        layers.append(vertical_range({"type": "area", "opacity": 0.15}, "q05", "q95"))
    layers.append(vertical_range({"type": "rule", "strokeWidth": 1.5}, "low", "high"))
    layers.append({"mark": "line", "encoding": {"y": mean}})
    layers.append({"mark": _dots(size=55), "encoding": {"y": mean, "tooltip": tooltip}})
    layers += rings({"y": mean})

    x_values = summary.rows[x]
    scale: Spec = {"zero": False, "nice": False, "padding": 8}
    if _is_geometric(x_values):
        scale = {"type": "log"}
    colour: Spec = {"value": BLUE}
    if line_axes:
        colour = {"field": "line", "type": "nominal", "title": None, "sort": None}

    fields = {"x": x_values, "line": summary.point_labels(line_axes)}
    body = {
        "data": summary.data(fields, with_intervals=True),
        "encoding": {"x": numeric_axis("x", summary.axis_label(x), scale=scale), "color": colour},
        "layer": layers,
        "width": 600,
        "height": 340,
    }
    return summary.figure(summary.explain_intervals("Bands"), body, {"x": x, "line": "group"})


def _is_geometric(values: pd.Series) -> bool:
    """Tell whether the values grow like 1, 10, 100, so that a linear axis would crowd most into its first fifth."""
    smallest = values.min()
    largest = values.max()
    is_wide = smallest > 0 and largest / smallest >= _WIDE_RATIO
    return is_wide and values.median() < largest / 5


def _dots(size: int) -> Spec:
    return {"type": "point", "filled": True, "size": size, "opacity": 1, **_CLICKABLE}


def _row_for_each_point(summary: OutcomeSummary, axes: list[str]) -> Spec:
    """Draw each point's mean and intervals on a row of its own, which is labelled with its values of `axes`."""
    if _means_need_log_scale(summary.rows):
        mean = numeric_axis("mean", f"{summary.mean_label}, log scale", scale={"type": "log"})
    else:
        mean = numeric_axis("mean", summary.mean_label, scale={"type": "linear"})

    def horizontal_range(mark: Spec, low: str, high: str) -> Spec:
        x = mean | {"field": low}
        return {"mark": mark, "encoding": {"x": x, "x2": {"field": high}}}

    tooltip = summary.tooltip({"y": "setting"})
    layers = []
    if summary.has_spread:
        pale_bar = {"type": "rule", "strokeWidth": 9, "opacity": 0.25, **_CLICKABLE}
        layers.append(horizontal_range(pale_bar, "q05", "q95"))
    layers.append(horizontal_range({"type": "rule", "strokeWidth": 2}, "low", "high"))
    layers.append({"mark": _dots(size=70), "encoding": {"x": mean, "tooltip": tooltip}})
    layers += rings({"x": mean})

    labels = [label or summary.study.name for label in summary.point_labels(axes)]
    y = {"field": "y", "type": "nominal", "title": None, "sort": None, "axis": {"labelLimit": 320, "grid": True}}
    body = {
        "data": summary.data({"y": labels}, with_intervals=True),
        "encoding": {"y": y, "color": {"value": BLUE}},
        "layer": layers,
        "width": 560,
        "height": {"step": 24},
    }
    return summary.figure(summary.explain_intervals("Pale bars"), body, {"y": "setting"})


def _means_need_log_scale(rows: pd.DataFrame) -> bool:
    """Tell whether the means lie far apart, and everything that is drawn around them is above 0."""
    means = rows["mean"]
    below_intervals = means - 2 * rows["se"].fillna(0)
    lowest_drawn = min(rows["q05"].min(), below_intervals.min())
    return lowest_drawn > 0 and means.max() > _WIDE_RATIO * means.min()


def _scatter(summary: OutcomeSummary, parameters: list[str]) -> Spec:
    """Draw each point's mean as a dot, in one panel for each of the parameters."""
    subtitle = f"Each dot is a point. {summary.runs_note}"
    if len(summary.rows) > _MOST_DOTS:
        subtitle += f" A random {_MOST_DOTS:,} of the {len(summary.rows):,} points are shown."
        summary = copy.copy(summary)  # the caller's keeps all its rows
        summary.rows = summary.rows.sample(_MOST_DOTS, random_state=0)
    rows = summary.rows

    colour: Spec = {"value": BLUE}
    colour_axes = []
    if "case" in rows and 1 < rows["case"].nunique() <= len(COLOURS):
        colour = {"field": "line", "title": None}
        colour_axes = ["case"]
    dot_size = 22 if len(rows) < _MANY_DOTS else 12
    mark = {"type": "circle", "size": dot_size, "opacity": 0.6, **_CLICKABLE}

    fields = {}
    panels = []
    for number, parameter in enumerate(parameters):
        field = f"x{number}"
        fields[field] = rows[parameter]
        sides = {"x": _scatter_axis(summary, field, parameter), "y": numeric_axis("mean", summary.mean_label)}
        dots = {"mark": mark, "encoding": {"color": colour, "tooltip": summary.tooltip({field: parameter})}}
        panels.append({"encoding": sides, "layer": [dots, *rings({})], "width": 250, "height": 220})
    fields["line"] = summary.point_labels(colour_axes)

    body = {"data": summary.data(fields), "concat": panels, "columns": _PANELS_IN_A_ROW}
    headings = {f"x{number}": parameter for number, parameter in enumerate(parameters)}
    return summary.figure(subtitle, body, headings | {"line": "case"})


def _scatter_axis(summary: OutcomeSummary, field: str, parameter: str) -> Spec:
    if not is_numeric_dtype(summary.rows[parameter]):
        return {"field": field, "title": parameter}
    title = summary.axis_label(parameter)
    sample = summary.study.sample
    if sample and parameter in sample.logarithmic:
        return numeric_axis(field, title, scale={"type": "log"})
    return numeric_axis(field, title, scale={"zero": False})


def overview_of(archive: Archive, outcome: str, rows: pd.DataFrame, among: str) -> Spec:
    """Draw an outcome from its rows of the table of statistics. `among` is as for OutcomeSummary.

    Unless it is over strata, it gets the first of these that suits the design and is not too crowded to read.

    1. A heat map, for a grid of two or more numeric parameters.
    2. Lines, for a grid with one numeric parameter.
    3. One row for each point, for any other small grid.
    4. A scatter plot against each parameter.
    """
    study = archive.study
    if outcome in study.layout.outcome_strata:
        return strata_overview(study, archive.outcome_outputs[outcome], rows, among)
    summary = OutcomeSummary(study, rows, outcome, among)
    grid_axes = study.points.grid_axes()
    axes = [axis for axis in grid_axes if rows[axis].nunique(dropna=False) > 1]
    numeric_axes = [axis for axis in axes if is_numeric_dtype(rows[axis])]
    numeric_axes.sort(key=lambda axis: rows[axis].nunique(), reverse=True)

    if len(numeric_axes) >= 2 and len(rows) <= _MOST_CELLS:
        x, y = numeric_axes[:2]
        panel_axes = [axis for axis in axes if axis not in (x, y)]
        if len(set(summary.point_labels(panel_axes))) <= _MOST_PANELS:
            return _heat_map(summary, x, y, panel_axes)

    if len(numeric_axes) == 1 and len(rows) <= _MOST_DOTS:
        x = numeric_axes[0]
        line_axes = [axis for axis in axes if axis != x]
        has_enough_dots = rows[x].nunique() >= _FEWEST_DOTS_ON_A_LINE
        if has_enough_dots and len(set(summary.point_labels(line_axes))) <= len(COLOURS):
            return _lines(summary, x, line_axes)

    varied = [name for name in study.points.varied if rows[name].nunique() > 1]
    if len(rows) <= _MOST_ROWS and (grid_axes or not varied):
        return _row_for_each_point(summary, axes)

    if study.sample:
        return _scatter(summary, study.sample.parameters)
    return _scatter(summary, varied or ["point"])
