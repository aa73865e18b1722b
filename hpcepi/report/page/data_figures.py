"""The figures that set a model beside one data file: the fitted paths with their forecast, and the predictions."""

from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcepi.data.periods import are_regular
from hpcepi.data.spec import Source
from hpcepi.inputs.dates import show_day
from hpcepi.report.rounding import rounded_row
from hpcepi.results.archive import Archive
from hpcepi.results.forecasts.tables import read_observations, require_data
from hpcepi.results.inference_warnings import warn_of_narrow_bands
from hpcepi.results.selection import Selection
from hpcepi.summaries.charts import (
    BAND,
    BAND_HEADINGS,
    BAND_TOOLTIP,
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
from hpcepi.summaries.statistics import STATISTICS

_MOST_PANELS = 12
_ROWS_BEFORE_SCENARIOS = 12
_MOST_COMING_PERIODS = 8
_MOST_LARGE_DOTS = 150
_FEWEST_FOR_A_BAND = 4  # periods


class _Cell(NamedTuple):
    """One cell of a source, which gets a panel."""

    source: Source
    place: int
    name: str
    seen: np.ndarray  # by period
    days: np.ndarray
    is_simulated: bool
    is_sparse: bool  # whether its rows are so few or uneven that a band between them would mislead

    @property
    def rows(self) -> int:
        return len(self.source.rows)


def _list_cells(source: Source) -> list[_Cell]:
    seen = source.as_array()
    days = np.array(source.days_written)
    is_sparse = len(days) < _FEWEST_FOR_A_BAND or not (source.later or are_regular(source.days_written))
    return [
        _Cell(source, place, name, seen[:, place], days, source.column_of(place).family.draw is not None, is_sparse)
        for place, name in enumerate(source.cells)
    ]


def figures_of_files(archive: Archive, point: int) -> list["DataFigures"]:
    """They serve the points that have the data of this one."""
    sources = archive.study.data_at(point).sources
    by_table = [list(of_table) for _, of_table in groupby(sources, key=lambda source: source.table)]
    return [DataFigures(archive, own, number, is_alone=len(by_table) == 1) for number, own in enumerate(by_table, 1)]


class DataFigures:
    """Those of the sources of one table of [[data]], which has this number."""

    def __init__(self, archive: Archive, sources: list[Source], number: int, *, is_alone: bool) -> None:
        self.suffix = f"-{number}" if number > 1 else ""  # of the figures' names
        self._archive = archive
        self._sources = sources
        self._start = require_data(archive).start
        self._of_file = "" if is_alone else f": {Path(sources[0].file).name}"
        self._has_later = any(source.later for source in sources)
        self._bands_of_source = cache(self._read_bands)  # the figures and the table of a point share them

        cells = [cell for source in sources for cell in _list_cells(source)]
        largest_first = np.argsort([-np.nansum(np.abs(cell.seen)) for cell in cells], kind="stable")
        self._cells = [cells[place] for place in np.sort(largest_first[:_MOST_PANELS])]
        self._all_cells = len(cells)

    def fitted(self, point: int) -> Spec:
        """Draw the fitted paths and the forecast, which starts at the last fitted row so that its band has no gap."""
        title = "Fitted"
        subtitle = ["These paths have seen the data, so they follow them even if the model is wrong."]
        if self._has_later:
            title = "Fitted, and the forecast"
            subtitle = ["The fitted paths, in blue, have seen the data. The forecast after them is in orange."]
        if self._archive.study.chosen:
            subtitle.insert(0, f"This is {self._archive.study.points.label(point)}.")
        if any(source.incomplete for source in self._sources):
            subtitle.append("Where a row is not complete yet, the band is a nowcast of its final count.")
        if warn_of_narrow_bands(self._archive.study):
            subtitle.append("These bands come from one estimate, and leave out the uncertainty of the parameters.")
        if not all(cell.is_simulated for cell in self._cells):
            subtitle.append("A column with a density of your own cannot be simulated, and shows only its data.")

        panels = []
        for cell in self._cells:
            parts = [(slice(cell.rows), BLUE)]
            if cell.source.later:
                parts.append((slice(cell.rows - (not cell.is_sparse), None), VERMILION))
            panels.append(self._panel(cell, self._bands(cell, point, "observed"), parts, "fitted"))
        return self._figure(title, subtitle, panels)

    def coming_periods(self, point: int) -> list[dict[str, str]]:
        """The rows of a small table of the forecast."""
        rows = []
        for cell in (cell for cell in self._cells if cell.is_simulated):
            bands = self._bands(cell, point, "observed")
            for period in range(cell.rows, len(cell.days))[:_MOST_COMING_PERIODS]:
                day = int(cell.days[period])
                row = {"column": cell.name}
                row |= {"date": show_day(day, self._start)} if self._start else {"day": str(day)}
                numbers = rounded_row(dict(zip(STATISTICS, bands[period].tolist(), strict=True)))
                rows.append(row | {title: numbers[name] for name, title in BAND_HEADINGS.items()})
        return rows

    def predicted(self, point: int) -> Spec | None:
        panels = [
            self._panel(cell, self._bands(cell, point, "predicted"), [(slice(cell.rows), BLUE)], "filtered")
            for cell in self._cells
            if cell.is_simulated
        ]
        subtitle = ["Each was drawn before its row was weighed. About one dot in twenty should lie outside."]
        return self._figure("One-step-ahead predictions", subtitle, panels) if panels else None

    def scenarios(self, shown: list[int]) -> Spec | None:
        """The forecasts of a few points over one another."""
        points = self._archive.study.points
        cells = [cell for cell in self._cells if cell.source.later and cell.is_simulated]
        if not cells or not 1 < len(shown) <= len(COLOURS):
            return None

        legend = {"orient": "bottom", "direction": "vertical", "labelLimit": 500, "symbolOpacity": 1}
        colour = {"field": "point", "title": None, "sort": None, "legend": legend}
        panels = []
        for cell in cells:
            values = []
            for point in shown:
                ahead = self._records(cell, self._bands(cell, point, "observed"), slice(cell.rows - 1, None), "fitted")
                values += [row | {"point": points.label(point)} for row in ahead]
            edge = {"type": "line", "strokeWidth": 1, "strokeDash": [3, 3]}
            layers = [{"mark": edge, "encoding": self._encoding(cell, name)} for name in ("q025", "q975")]
            layers.append({"mark": {"type": "line", "strokeWidth": 2.5}, "encoding": self._encoding(cell, "q50")})
            for layer in layers:
                layer["encoding"]["color"] = colour
            layers.append(self._tooltips(cell, {"field": "point"}))
            layers += self._data(cell, first=max(cell.rows - _ROWS_BEFORE_SCENARIOS, 0))
            panels.append({"data": {"values": values}, "layer": layers, **self._frame(cell)})
        subtitle = ["Dots are the data. Each line is a median, and 95% lie between its dashed lines."]
        return self._figure("The forecast at each point", subtitle, panels, explains_bands=False)

    def _bands(self, cell: _Cell, point: int, ending: str) -> np.ndarray:
        """[period, statistic]"""
        number = next(number for number, source in enumerate(self._sources) if source is cell.source)
        return self._bands_of_source(number, point, ending)[:, cell.place]

    def _read_bands(self, number: int, point: int, ending: str) -> np.ndarray:
        (runs,) = self._archive.replicates(Selection(np.array([point])), names=[])
        with self._archive.open() as file:
            simulated = read_observations(self._archive, file, self._sources[number], runs, ending)
        return self._archive.summarise(runs._replace(values=simulated))

    def _figure(self, title: str, subtitle: list[str], panels: list[Spec], *, explains_bands: bool = True) -> Spec:
        if explains_bands:
            subtitle = ["Dots are the data. The line is the median, and the bands hold 50% and 95%.", *subtitle]
        if any(source.censored for source in self._sources):
            subtitle.append("A black stroke is the range of a censored count.")
        if len(self._cells) < self._all_cells:
            subtitle.append(f"These are the largest {len(self._cells)} of {self._all_cells:,} columns.")
        return with_dates(figure(title + self._of_file, subtitle, {"concat": panels, "columns": 2}), self._start)

    def _frame(self, cell: _Cell) -> Spec:
        size = {"width": 640, "height": 240} if len(self._cells) == 1 else {"width": 340, "height": 150}
        return {"description": cell.name, **size}

    def _records(self, cell: _Cell, bands: np.ndarray, rows: slice, of_past: str) -> list[dict[str, object]]:
        """`of_past` is the kind of the rows that have data."""
        kinds = np.array([of_past] * cell.rows + ["forecast"] * len(cell.source.later))
        quantiles = {name: bands[rows, STATISTICS.index(name)] for name in BAND}
        return records({"day": cell.days[rows], "kind": kinds[rows], **quantiles})

    def _panel(self, cell: _Cell, bands: np.ndarray, parts: list[tuple[slice, str]], of_past: str) -> Spec:
        layers = []
        for rows, colour in parts if cell.is_simulated else ():
            median = (
                {"type": "tick", "orient": "horizontal", "thickness": 2, "size": 14}
                if cell.is_sparse
                else {"type": "line", "strokeWidth": 1.5}
            )
            own = [self._band(cell, "q025", "q975", 0.2), self._band(cell, "q25", "q75", 0.3)]
            own.append({"mark": median, "encoding": self._encoding(cell, "q50")})
            for layer in own:
                layer["mark"]["color"] = colour
            own.append(self._tooltips(cell))
            layers.append({"data": {"values": self._records(cell, bands, rows, of_past)}, "layer": own})
        return {"layer": [*layers, *self._data(cell, first=0)], **self._frame(cell)}

    def _tooltips(self, cell: _Cell, *more: Spec) -> Spec:
        """An unseen bar over the band of each period, which is easier to point at than a line."""
        start = self._start
        when = f"utcFormat({moment_of(start, 'datum.day')}, '%Y-%m-%d')" if start else "datum.day"
        tooltip = [*more, {"field": "when", "title": "date" if start else "day"}, {"field": "kind"}, *BAND_TOOLTIP]
        return {
            "transform": [{"calculate": when, "as": "when"}],
            "mark": {"type": "rule", "strokeWidth": 14, "strokeCap": "square", "opacity": 0},
            "encoding": self._span(cell, "q025", "q975") | {"tooltip": tooltip},
        }

    def _encoding(self, cell: _Cell, field: str) -> Spec:
        return {"x": day_axis("day", self._start), "y": numeric_axis(field, cell.name, axis=COMPACT_AXIS)}

    def _span(self, cell: _Cell, low: str, high: str) -> Spec:
        return self._encoding(cell, low) | {"y2": {"field": high}}

    def _band(self, cell: _Cell, low: str, high: str, opacity: float) -> Spec:
        mark = {"type": "rule", "strokeWidth": 14} if cell.is_sparse else {"type": "area"}
        return {"mark": {**mark, "opacity": opacity}, "encoding": self._span(cell, low, high)}

    def _data(self, cell: _Cell, first: int) -> list[Spec]:
        """The layers of its observations, from this row on."""
        rows = slice(first, cell.rows)
        days = cell.days[rows]
        values = records({"day": days, "kind": ["data"] * len(days), "observed": cell.seen[rows]})
        mark = {"type": "circle", "color": "black", "opacity": 1, "size": 22 if len(values) < _MOST_LARGE_DOTS else 5}
        layers = [{"data": {"values": values}, "mark": mark, "encoding": self._encoding(cell, "observed")}]

        ranges = [
            {"day": int(cell.days[one.row]), "kind": "censored", "least": one.least, "most": one.most}
            for one in cell.source.censored
            if one.cell == cell.place and one.row >= first
        ]
        if ranges:
            stroke = {"type": "rule", "color": "black", "strokeWidth": 2}
            layers.append({"data": {"values": ranges}, "mark": stroke, "encoding": self._span(cell, "least", "most")})
        return layers
