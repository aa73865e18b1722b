"""The figures of one point, or of points laid over one another: histograms, bands over time and the survival curve.

The page holds each figure once, without data. Those of many points come from detail_data.py. Every panel of a figure
names the dataset that it draws, and is shown only for points that have a dataset of that name. Each panel has a twin
on a log scale. So the names of a point's datasets decide which panels it shows, and on which scale.
"""

from dataclasses import dataclass
from datetime import date

from hpcepi.models.layout import Output, outcomes_of, series_of
from hpcepi.models.toml.definition import description_of
from hpcepi.report.strata_figures import strata_panel, title_of
from hpcepi.results.archive import Archive
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import (
    BLUE,
    COLOURS,
    COMPACT_AXIS,
    VERMILION,
    Spec,
    day_axis,
    figure,
    numeric_axis,
    with_dates,
    with_unit,
)

LOG_ENDING = "-log"  # of a dataset's name

_PANEL_SIZE = {"width": 215, "height": 140}
_PANELS_IN_A_ROW = 4
_UNITS_OF_TIME = ("day", "days")
_LOG_TICKS = [0, 1, 10, 100, 10**4, 10**6, 10**8, 10**10, 10**12]

_OVERLAY_SUBTITLES = {
    "strata": "Dots and colours are means, and lines hold 5% to 95% of runs.",
    "histograms": "The bins are the same for each point.",
    "bands": "Lines are means, and bands hold 5% to 95% of the kept trajectories.",
    "survival": "",
}

# The parameter `labels` lists the points in their order, so each keeps its colour in a panel that lacks another.
_BY_POINT: Spec = {
    "field": "point",
    "type": "nominal",
    "title": None,
    "scale": {"domain": {"expr": "labels"}, "range": COLOURS},
    "legend": {"orient": "top", "direction": "vertical", "labelLimit": 600, "symbolOpacity": 1},
}


@dataclass
class DetailOutcomes:
    """The outcomes and series that the figures of a point show."""

    in_histograms: list[str]
    in_survival_curve: str | None
    over_strata: list[Output]
    in_bands: list[Output]  # one over strata is shown as its total


def choose_detail_outcomes(study: Study, candidates: list[str]) -> DetailOutcomes:
    """Choose from the candidates. Derived values and deterministic studies have no distribution to show."""
    outputs = outcomes_of(study.layout)
    over_strata = [outputs[name] for name in candidates if name in study.layout.outcome_strata]
    plain = [name for name in candidates if name in outputs and not outputs[name].labels]
    if all(study.points.deterministic):
        plain = []
    times = [name for name in plain if study.layout.units[name] in _UNITS_OF_TIME]
    in_survival_curve = "duration" if "duration" in plain else next(iter(times), None)
    series = list(series_of(study.layout).values())
    if study.layout.series_strata:
        model = description_of(study.model)
        may_be_ratios = [*model.values, *model.noise]  # which have no total
        series = [output for output in series if not (output.labels and output.name in may_be_ratios)]
    return DetailOutcomes(plain, in_survival_curve, over_strata, series)


def dataset_name(kind: str, number: int, is_log: bool = False) -> str:
    """Return the name that ties a panel to its data, such as "histogram0" or "band2-log"."""
    suffix = LOG_ENDING if is_log else ""
    return f"{kind}{number}{suffix}"


def detail_figures(archive: Archive, outcomes: DetailOutcomes, *, overlaid: bool = False) -> dict[str, Spec]:
    """Return those of the figures "strata", "histograms", "bands" and "survival" that the study has data for.

    They show one point or, if `overlaid`, several in a colour each.
    """
    layout = archive.study.layout
    figures = {}
    if outcomes.over_strata:
        panels = []
        for number, output in enumerate(outcomes.over_strata):
            panel = strata_panel(output, dataset_name("strata", number), layout)
            panels.append(_overlaid_strata_panel(panel) if overlaid else panel)
        own_colours = {"scale": {"color": "independent"}}
        figures["strata"] = figure("Outcomes by stratum", "", {"concat": panels, "columns": 2, "resolve": own_colours})
    if outcomes.in_histograms:
        panels = []
        for number, outcome in enumerate(outcomes.in_histograms):
            title = with_unit(outcome, layout.units)
            if overlaid:
                panels.append(_overlaid_histogram_panel(number, title))
            else:
                is_whole = not (archive.bin_edges(outcome) % 1).any()
                panels += [_histogram_panel(number, title, is_whole, is_log) for is_log in (False, True)]
        figures["histograms"] = _in_rows("Distribution of the outcomes", panels)
    if archive.study.record.trajectories and outcomes.in_bands:
        panels = []
        for number, output in enumerate(outcomes.in_bands):
            title = title_of(output, layout.series_units)
            panels += [_band_panel(number, title, is_log, layout.start, overlaid) for is_log in (False, True)]
        figures["bands"] = with_dates(_in_rows("Course over time", panels), layout.start)
    if outcomes.in_survival_curve:
        figures["survival"] = _survival_curve(outcomes.in_survival_curve, layout.start, overlaid)
    if overlaid:
        for name, one in figures.items():
            one["title"]["subtitle"] = _OVERLAY_SUBTITLES[name]
    return figures


def _in_rows(title: str, panels: list[Spec]) -> Spec:
    return figure(title, "", {"concat": panels, "columns": _PANELS_IN_A_ROW})


def _panel(title: str, dataset: str, body: Spec) -> Spec:
    return {"description": title, "data": {"name": dataset}, **body, **_PANEL_SIZE}


def _histogram_panel(number: int, title: str, is_whole: bool, is_log: bool) -> Spec:
    axis = dict(COMPACT_AXIS)
    if is_whole:
        axis["tickMinStep"] = 1
    if is_log:
        x = numeric_axis("left", f"{title}, log scale", scale={"nice": False, "type": "log"}, axis=axis)
    else:
        x = numeric_axis("left", title, scale={"nice": False, "zero": False}, axis=axis)
    encoding = {"x": x, "x2": {"field": "right"}, "y": numeric_axis("runs", "runs"), "y2": {"datum": 0}}
    bars = {"mark": {"type": "rect", "color": BLUE}, "encoding": encoding}
    return _panel(title, dataset_name("histogram", number, is_log), bars)


def _overlaid_histogram_panel(number: int, title: str) -> Spec:
    encoding = {
        "x": numeric_axis("left", title, scale={"nice": False, "zero": False}, axis=COMPACT_AXIS),
        "x2": {"field": "right"},
        "y": numeric_axis("share", "share of runs", axis={"tickCount": 4, "format": ".2~%"}),
        "y2": {"datum": 0},
        "color": _BY_POINT,
    }
    bars = {"mark": {"type": "rect", "opacity": 0.55}, "encoding": encoding}
    return _panel(title, dataset_name("shared", number), bars)


def _band_panel(number: int, title: str, is_log: bool, start: date | None, overlaid: bool) -> Spec:
    def y(field: str) -> Spec:
        if not is_log:
            return numeric_axis(field, title, axis=COMPACT_AXIS)
        scale = {"type": "symlog", "constant": 0.1}  # unlike a true log scale, it can show 0
        return numeric_axis(field, f"{title}, log scale", scale=scale, axis=COMPACT_AXIS | {"values": _LOG_TICKS})

    def band(low: str, high: str, **style: object) -> Spec:
        return {"mark": {"type": "area", **style}, "encoding": {"y": y(low), "y2": {"field": high}}}

    def mean(**style: object) -> Spec:
        return {"mark": {"type": "line", **style}, "encoding": {"y": y("mean")}}

    encoding = {"x": day_axis("day", start)}
    if overlaid:
        encoding["color"] = _BY_POINT
        layers = [band("q05", "q95", opacity=0.2), mean(strokeWidth=1.8)]
    else:
        pale_band = band("q05", "q95", color=BLUE, opacity=0.2)
        dark_band = band("q25", "q75", color=BLUE, opacity=0.4)
        layers = [pale_band, dark_band, mean(color=VERMILION, strokeWidth=1.6)]
    return _panel(title, dataset_name("band", number, is_log), {"encoding": encoding, "layer": layers})


def _survival_curve(outcome: str, start: date | None, overlaid: bool) -> Spec:
    mark = {"type": "line", "interpolate": "step-after"}
    share = numeric_axis("share", f"share of runs with {outcome} beyond it", scale={"domain": [0, 1]})
    encoding = {"x": day_axis("time", start), "y": share}
    if overlaid:
        encoding["color"] = _BY_POINT
    else:
        mark["color"] = BLUE
    body = {"data": {"name": "survival"}, "mark": mark, "encoding": encoding, "width": 520, "height": 260}
    return with_dates(figure(f"Survival curve of {outcome}", "", body), start, "time")


def _overlaid_strata_panel(panel: Spec) -> Spec:
    if "layer" not in panel:  # a heat map, which gets one for each point
        data = panel.pop("data")
        facet = {"field": "point", "title": None, "sort": None, "header": {"labelLimit": 300}}
        return {"description": panel.pop("description"), "data": data, "facet": facet, "columns": 1, "spec": panel}
    means, spread = panel["layer"]
    means["mark"] = {"type": "circle", "size": 50, "opacity": 1}
    panel["encoding"] |= {"color": _BY_POINT, "yOffset": {"field": "point", "sort": None}}
    return panel | {"layer": [spread, means], "height": {"step": 9}}
