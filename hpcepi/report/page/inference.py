"""The report's part on the data and the fit, at the point that the page opens on."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from msgspec.structs import asdict

from hpcepi.errors import counted
from hpcepi.inputs.dates import show_day
from hpcepi.report.page.differences import differences_figure
from hpcepi.report.rounding import rounded_row
from hpcepi.results.archive import Archive
from hpcepi.results.inference import read_observations, require_data
from hpcepi.results.inference_warnings import warn_of_narrow_bands
from hpcepi.results.selection import Selection
from hpcepi.summaries.charts import (
    BLUE,
    COLOURS,
    COMPACT_AXIS,
    VERMILION,
    Spec,
    day_axis,
    figure,
    moment_of,
    numeric_axis,
    records,
    with_dates,
)
from hpcepi.summaries.statistics import STATISTICS, summarise

_MOST_PANELS = 12
_BAND = ("q025", "q25", "q50", "q75", "q975")
_ROWS_BEFORE_SCENARIOS = 12
_MOST_COMING_PERIODS = 8
_QUANTILES = {"q50": "median", "q025": "2.5%", "q975": "97.5%"}


@dataclass
class InferenceView:
    heading: str
    sentences: list[str]
    cautions: list[str]
    figures: dict[str, Spec]  # by the name of their files
    estimates: list[dict[str, str]] = field(default_factory=list)  # the rows of the table of the fit
    about_estimates: str = ""
    coming: list[dict[str, str]] = field(default_factory=list)  # the rows of the table of the forecast
    about_coming: str = ""


def view_inference(archive: Archive, point: int) -> InferenceView | None:
    study = archive.study
    differences = differences_figure(archive)
    if study.data is None:
        return InferenceView("The scenarios", [], [], {"differences": differences}) if differences else None
    record = archive.records[point]
    of_data = _DataFigures(archive)
    figures = {"fitted": of_data.fitted(point), "predicted": of_data.predicted(point)}
    if study.draws and (scenarios := of_data.scenarios()):
        figures = {"scenarios": scenarios} | figures
    if differences:
        figures = {"differences": differences} | figures

    heading = "The fit" if study.fit else "The scenarios" if differences else "The model and the data"
    filtering = record.filtering
    sentences = []
    if filtering.particles > 1:
        sentences.append(f"Each replicate is a filter of {counted(filtering.particles, 'particle')}.")
    if filtering.checked:
        sentences.append(
            f"{filtering.outside:,} of {counted(filtering.checked, 'observation')} lie outside the 95% band of their "
            "one-step-ahead predictions."
        )
    of_point = ""
    if len(study.points) > 1:
        of_point = f" of {study.points.label(point)}"
        sentences.append(f"The fitted paths are those{of_point}. For another, give report --point.")
    view = InferenceView(heading, sentences, warn_of_narrow_bands(study), figures)
    if "scenarios" in figures:
        for scenario in range(len(study.points)):
            view.coming += [{"point": study.points.label(scenario)} | row for row in of_data.coming_periods(scenario)]
        view.about_coming = "These are the next periods of the forecast at each point, dated as the data are."
    else:
        view.coming = of_data.coming_periods(point)
        view.about_coming = f"These are the next periods of the forecast{of_point}, dated as the data are."
    method = study.fit_method
    if method and record.fit and not record.fit.failure:
        view.figures |= method.figures(record.fit)
        view.estimates = [rounded_row(asdict(estimate)) for estimate in record.fit.estimates]
        view.about_estimates = (
            f'This is the fit{of_point}, by the method "{method.fit.method}". {method.about_estimates}'
        )
    return view


class _DataFigures:
    """The figures that set a model beside its data: the fitted paths with their forecast, and the predictions."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._bands = cache(self._read_bands)  # the figures and the table of a point share them
        self._data = require_data(archive)
        self._seen = self._data.padded_array()
        self._days = np.array(self._data.days_of_periods)
        largest_first = np.argsort(-np.nansum(np.abs(self._seen), axis=0), kind="stable")
        self._cells = np.sort(largest_first[:_MOST_PANELS]).tolist()

    def fitted(self, point: int) -> Spec:
        """Draw the fitted paths and the forecast, which starts at the last fitted row so that its band has no gap."""
        rows = len(self._data.rows)
        bands = self._bands(point, "observed")
        parts = [(slice(rows), BLUE)]
        title = "Fitted"
        subtitle = ["These paths have seen the data, so they follow them even if the model is wrong."]
        if self._data.later:
            parts.append((slice(rows - 1, None), VERMILION))
            title = "Fitted, and the forecast"
            subtitle = ["The fitted paths, in blue, have seen the data. The forecast after them is in orange."]
        if warn_of_narrow_bands(self._archive.study):
            subtitle.append("These bands come from one estimate, and leave out the uncertainty of the parameters.")
        return self._figure(title, subtitle, [self._panel(cell, bands, parts, "fitted") for cell in self._cells])

    def coming_periods(self, point: int) -> list[dict[str, str]]:
        """The rows of a small table of the forecast."""
        bands = self._bands(point, "observed")
        start = self._data.start
        first = len(self._data.rows)
        rows = []
        for cell in self._cells:
            for period in range(first, len(self._days))[:_MOST_COMING_PERIODS]:
                day = int(self._days[period])
                row = {"column": self._data.cells[cell]}
                row |= {"date": show_day(day, start)} if start else {"day": str(day)}
                cells = rounded_row(dict(zip(STATISTICS, bands[period, cell].tolist(), strict=True)))
                rows.append(row | {title: cells[name] for name, title in _QUANTILES.items()})
        return rows

    def predicted(self, point: int) -> Spec:
        bands = self._bands(point, "predicted")
        panels = [self._panel(cell, bands, [(slice(len(self._data.rows)), BLUE)], "filtered") for cell in self._cells]
        subtitle = ["Each was drawn before its row was weighed. About one dot in twenty should lie outside."]
        return self._figure("One-step-ahead predictions", subtitle, panels)

    def scenarios(self) -> Spec | None:
        """The forecasts of a few points over one another."""
        points = self._archive.study.points
        if not self._data.later or not 1 < len(points) <= len(COLOURS):
            return None
        first = max(len(self._data.rows) - _ROWS_BEFORE_SCENARIOS, 0)
        ahead = slice(len(self._data.rows) - 1, None)
        by_point = {points.label(point): self._bands(point, "observed") for point in range(len(points))}
        legend = {"orient": "bottom", "direction": "vertical", "labelLimit": 500, "symbolOpacity": 1}
        colour = {"field": "point", "title": None, "sort": None, "legend": legend}
        panels = []
        for cell in self._cells:
            values = []
            for label, bands in by_point.items():
                values += [row | {"point": label} for row in self._records(cell, bands, ahead, "fitted")]
            edge = {"type": "line", "strokeWidth": 1, "strokeDash": [3, 3]}
            layers = [{"mark": edge, "encoding": self._encoding(cell, name)} for name in ("q025", "q975")]
            layers.append({"mark": {"type": "line", "strokeWidth": 2.5}, "encoding": self._encoding(cell, "q50")})
            for layer in layers:
                layer["encoding"]["color"] = colour
            layers.append(self._tooltips(cell, {"field": "point"}))
            dots = self._dots(cell, first)
            panels.append({"data": {"values": values}, "layer": [*layers, dots], **self._frame(cell)})
        subtitle = ["Dots are the data. Each line is a median, and 95% lie between its dashed lines."]
        return self._figure("The forecast at each point", subtitle, panels, explains_bands=False)

    def _read_bands(self, point: int, ending: str) -> np.ndarray:
        """[period, cell, statistic]"""
        (runs,) = self._archive.replicates(Selection(np.array([point])), names=[])
        return summarise(read_observations(self._archive, point, ending, runs.replicates))

    def _figure(self, title: str, subtitle: list[str], panels: list[Spec], *, explains_bands: bool = True) -> Spec:
        if explains_bands:
            subtitle = ["Dots are the data. The line is the median, and the bands hold 50% and 95%.", *subtitle]
        if len(self._cells) < len(self._data.cells):
            subtitle.append(f"These are the largest {len(self._cells)} of {len(self._data.cells):,} columns.")
        return with_dates(figure(title, subtitle, {"concat": panels, "columns": 2}), self._data.start)

    def _frame(self, cell: int) -> Spec:
        size = {"width": 640, "height": 240} if len(self._cells) == 1 else {"width": 340, "height": 150}
        return {"description": self._data.cells[cell], **size}

    def _records(self, cell: int, bands: np.ndarray, rows: slice, of_past: str) -> list[dict[str, object]]:
        """`of_past` is the kind of the rows that have data."""
        kinds = np.array([of_past] * len(self._data.rows) + ["forecast"] * len(self._data.later))
        quantiles = {name: bands[rows, cell, STATISTICS.index(name)] for name in _BAND}
        return records({"day": self._days[rows], "kind": kinds[rows], **quantiles})

    def _panel(self, cell: int, bands: np.ndarray, parts: list[tuple[slice, str]], of_past: str) -> Spec:
        layers = []
        for rows, colour in parts:
            median = {"mark": {"type": "line", "strokeWidth": 1.5}, "encoding": self._encoding(cell, "q50")}
            own: list[Spec] = [self._area(cell, "q025", "q975", 0.2), self._area(cell, "q25", "q75", 0.3), median]
            for layer in own:
                layer["mark"]["color"] = colour
            own.append(self._tooltips(cell))
            layers.append({"data": {"values": self._records(cell, bands, rows, of_past)}, "layer": own})
        return {"layer": [*layers, self._dots(cell, first=0)], **self._frame(cell)}

    def _tooltips(self, cell: int, *more: Spec) -> Spec:
        """An unseen bar over the band of each period, which is easier to point at than a line."""
        start = self._data.start
        when = f"utcFormat({moment_of(start, 'datum.day')}, '%Y-%m-%d')" if start else "datum.day"
        numbers = [{"field": name, "title": title, "format": ",.4~r"} for name, title in _QUANTILES.items()]
        tooltip = [*more, {"field": "when", "title": "date" if start else "day"}, {"field": "kind"}, *numbers]
        return {
            "transform": [{"calculate": when, "as": "when"}],
            "mark": {"type": "rule", "strokeWidth": 14, "strokeCap": "square", "opacity": 0},
            "encoding": self._encoding(cell, "q025") | {"y2": {"field": "q975"}, "tooltip": tooltip},
        }

    def _encoding(self, cell: int, field: str) -> Spec:
        y = numeric_axis(field, self._data.cells[cell], axis=COMPACT_AXIS)
        return {"x": day_axis("day", self._data.start), "y": y}

    def _area(self, cell: int, low: str, high: str, opacity: float) -> Spec:
        encoding = self._encoding(cell, low) | {"y2": {"field": high}}
        return {"mark": {"type": "area", "opacity": opacity}, "encoding": encoding}

    def _dots(self, cell: int, first: int) -> Spec:
        rows = slice(first, len(self._data.rows))
        days = self._days[rows]
        values = records({"day": days, "kind": ["data"] * len(days), "observed": self._seen[rows, cell]})
        mark = {"type": "circle", "color": "black", "opacity": 1, "size": 22 if len(values) < 150 else 5}
        return {"data": {"values": values}, "mark": mark, "encoding": self._encoding(cell, "observed")}
