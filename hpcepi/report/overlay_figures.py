"""The figures that lay points over one another. Like those of detail_figures.py, they come without their data."""

from datetime import date

from hpcepi.models.layout import Layout, Output
from hpcepi.report.detail_figures import (
    PANEL_SIZE,
    PANELS_IN_A_ROW,
    DetailOutcomes,
    band_axis,
    dataset_name,
    survival_axes,
)
from hpcepi.report.strata_figures import strata_panel, title_of
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import COLOURS, COMPACT_AXIS, Spec, day_axis, figure, numeric_axis, with_dates, with_unit

_SUBTITLES = {
    "strata": "Dots and colours are means, and lines hold 5% to 95% of runs.",
    "histograms": "The bins are the same for each point.",
    "bands": "Lines are means, and bands hold 5% to 95% of the kept trajectories.",
    "survival": "",
}

# The parameter `labels` lists the points in their order, so each keeps its colour in a panel that lacks another.
_BY_POINT = {
    "field": "point",
    "type": "nominal",
    "title": None,
    "scale": {"domain": {"expr": "labels"}, "range": COLOURS},
    "legend": {"orient": "top", "direction": "vertical", "labelLimit": 600, "symbolOpacity": 1},
}


def overlay_figures(study: Study, outcomes: DetailOutcomes) -> dict[str, Spec]:
    """Return a twin for each of the figures that `detail_figures` gives."""
    layout = study.layout
    figures = {}
    if outcomes.over_strata:
        panels = [_strata_panel(number, output, layout) for number, output in enumerate(outcomes.over_strata)]
        body = {"concat": panels, "columns": 2, "resolve": {"scale": {"color": "independent"}}}
        figures["strata"] = figure("Outcomes by stratum", "", body)
    if outcomes.in_histograms:
        titles = [with_unit(outcome, layout.units) for outcome in outcomes.in_histograms]
        panels = [_histogram_panel(number, title) for number, title in enumerate(titles)]
        figures["histograms"] = figure("Distribution of the outcomes", "", _in_rows(panels))
    if study.record.trajectories and outcomes.in_bands:
        panels = []
        for number, output in enumerate(outcomes.in_bands):
            title = title_of(output, layout.series_units)
            panels += [_band_panel(number, title, is_log, layout.start) for is_log in (False, True)]
        figures["bands"] = with_dates(figure("Course over time", "", _in_rows(panels)), layout.start)
    if outcomes.in_survival_curve:
        curves = _survival_curves(outcomes.in_survival_curve, layout.start)
        figures["survival"] = with_dates(curves, layout.start, "time")
    for name, one in figures.items():
        one["title"]["subtitle"] = _SUBTITLES[name]
    return figures


def _in_rows(panels: list[Spec]) -> Spec:
    return {"concat": panels, "columns": PANELS_IN_A_ROW}


def _strata_panel(number: int, output: Output, layout: Layout) -> Spec:
    panel = strata_panel(output, dataset_name("strata", number, is_log=False), layout)
    if "layer" not in panel:  # a heat map, which gets one for each point
        data = panel.pop("data")
        facet = {"field": "point", "title": None, "sort": None, "header": {"labelLimit": 300}}
        return {"description": panel.pop("description"), "data": data, "facet": facet, "columns": 1, "spec": panel}
    means, spread = panel["layer"]
    means["mark"] = {"type": "circle", "size": 50, "opacity": 1}
    panel["encoding"] |= {"color": _BY_POINT, "yOffset": {"field": "point", "sort": None}}
    return panel | {"layer": [spread, means], "height": {"step": 9}}


def _histogram_panel(number: int, title: str) -> Spec:
    share_axis = {"tickCount": 4, "format": ".2~%"}
    return {
        "description": title,
        "data": {"name": dataset_name("shared", number, is_log=False)},
        "mark": {"type": "rect", "opacity": 0.55},
        "encoding": {
            "x": numeric_axis("left", title, scale={"nice": False, "zero": False}, axis=COMPACT_AXIS),
            "x2": {"field": "right"},
            "y": numeric_axis("share", "share of runs", axis=share_axis),
            "y2": {"datum": 0},
            "color": _BY_POINT,
        },
        **PANEL_SIZE,
    }


def _band_panel(number: int, title: str, is_log: bool, start: date | None) -> Spec:
    band = {
        "mark": {"type": "area", "opacity": 0.2},
        "encoding": {"y": band_axis("q05", title, is_log), "y2": {"field": "q95"}},
    }
    mean = {"mark": {"type": "line", "strokeWidth": 1.8}, "encoding": {"y": band_axis("mean", title, is_log)}}
    return {
        "description": title,
        "data": {"name": dataset_name("band", number, is_log)},
        "encoding": {"x": day_axis("day", start), "color": _BY_POINT},
        "layer": [band, mean],
        **PANEL_SIZE,
    }


def _survival_curves(outcome: str, start: date | None) -> Spec:
    body = {
        "data": {"name": "survival"},
        "mark": {"type": "line", "interpolate": "step-after"},
        "encoding": survival_axes(outcome, start) | {"color": _BY_POINT},
        "width": 520,
        "height": 260,
    }
    return figure(f"Survival curve of {outcome}", "", body)
