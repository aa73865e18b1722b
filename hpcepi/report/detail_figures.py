"""The figures of a single point, without their data: histograms, bands over time and the survival curve.

The page holds each figure once, and the data of many points, which come from detail_data.py. Every panel of a figure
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
    COMPACT_AXIS,
    VERMILION,
    Spec,
    day_axis,
    figure,
    numeric_axis,
    with_dates,
    with_unit,
)

PANEL_SIZE = {"width": 215, "height": 140}
PANELS_IN_A_ROW = 4
LOG_ENDING = "-log"  # of a dataset's name

_UNITS_OF_TIME = ("day", "days")
_LOG_TICKS = [0, 1, 10, 100, 10**4, 10**6, 10**8, 10**10, 10**12]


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
    return DetailOutcomes(plain, in_survival_curve, over_strata, _series_with_totals(study))


def _series_with_totals(study: Study) -> list[Output]:
    series = list(series_of(study.layout).values())
    if not study.layout.series_strata:
        return series
    model = description_of(study.model)
    may_be_ratios = [*model.values, *model.noise]
    return [output for output in series if not (output.labels and output.name in may_be_ratios)]


def dataset_name(kind: str, number: int, is_log: bool) -> str:
    """Return the name that ties a panel to its data, such as "histogram0" or "band2-log"."""
    suffix = LOG_ENDING if is_log else ""
    return f"{kind}{number}{suffix}"


def detail_figures(archive: Archive, outcomes: DetailOutcomes) -> dict[str, Spec]:
    """Return those of the figures "strata", "histograms", "bands" and "survival" that the study has data for."""
    figures = {}
    if outcomes.over_strata:
        figures["strata"] = _by_strata(archive.study, outcomes.over_strata)
    if outcomes.in_histograms:
        figures["histograms"] = _histograms(archive, outcomes.in_histograms)
    if archive.study.record.trajectories and outcomes.in_bands:
        figures["bands"] = _bands(archive.study, outcomes.in_bands)
    if outcomes.in_survival_curve:
        figures["survival"] = _survival_curve(outcomes.in_survival_curve, archive.study.layout.start)
    return figures


def _by_strata(study: Study, outputs: list[Output]) -> Spec:
    panels = []
    for number, output in enumerate(outputs):
        panels.append(strata_panel(output, dataset_name("strata", number, is_log=False), study.layout))
    own_colours = {"scale": {"color": "independent"}}
    return figure("Outcomes by stratum", "", {"concat": panels, "columns": 2, "resolve": own_colours})


def _histograms(archive: Archive, outcomes: list[str]) -> Spec:
    panels = []
    for number, outcome in enumerate(outcomes):
        title = with_unit(outcome, archive.study.layout.units)
        is_whole = not (archive.bin_edges(outcome) % 1).any()
        for is_log in (False, True):
            panels.append(_histogram_panel(number, title, is_whole, is_log))
    return figure("Distribution of the outcomes", "", {"concat": panels, "columns": PANELS_IN_A_ROW})


def _histogram_panel(number: int, title: str, is_whole: bool, is_log: bool) -> Spec:
    axis = dict(COMPACT_AXIS)
    if is_whole:
        axis["tickMinStep"] = 1
    if is_log:
        x = numeric_axis("left", f"{title}, log scale", scale={"nice": False, "type": "log"}, axis=axis)
    else:
        x = numeric_axis("left", title, scale={"nice": False, "zero": False}, axis=axis)
    return {
        "description": title,
        "data": {"name": dataset_name("histogram", number, is_log)},
        "mark": {"type": "rect", "color": BLUE},
        "encoding": {
            "x": x,
            "x2": {"field": "right"},
            "y": numeric_axis("runs", "runs"),
            "y2": {"datum": 0},
        },
        **PANEL_SIZE,
    }


def _bands(study: Study, outputs: list[Output]) -> Spec:
    panels = []
    for number, output in enumerate(outputs):
        title = title_of(output, study.layout.series_units)
        for is_log in (False, True):
            panels.append(_band_panel(number, title, is_log, study.layout.start))
    bands = figure("Course over time", "", {"concat": panels, "columns": PANELS_IN_A_ROW})
    return with_dates(bands, study.layout.start)


def band_axis(field: str, title: str, is_log: bool) -> Spec:
    if not is_log:
        return numeric_axis(field, title, axis=COMPACT_AXIS)
    scale = {"type": "symlog", "constant": 0.1}  # unlike a true log scale, it can show 0
    axis = COMPACT_AXIS | {"values": _LOG_TICKS}
    return numeric_axis(field, f"{title}, log scale", scale=scale, axis=axis)


def _band_panel(number: int, title: str, is_log: bool, start: date | None) -> Spec:
    def band(low: str, high: str, opacity: float) -> Spec:
        return {
            "mark": {"type": "area", "color": BLUE, "opacity": opacity},
            "encoding": {"y": band_axis(low, title, is_log), "y2": {"field": high}},
        }

    pale_band = band("q05", "q95", opacity=0.2)
    dark_band = band("q25", "q75", opacity=0.4)
    mean_line = {
        "mark": {"type": "line", "color": VERMILION, "strokeWidth": 1.6},
        "encoding": {"y": band_axis("mean", title, is_log)},
    }
    return {
        "description": title,
        "data": {"name": dataset_name("band", number, is_log)},
        "encoding": {"x": day_axis("day", start)},
        "layer": [pale_band, dark_band, mean_line],
        **PANEL_SIZE,
    }


def survival_axes(outcome: str, start: date | None) -> Spec:
    share = numeric_axis("share", f"share of runs with {outcome} beyond it", scale={"domain": [0, 1]})
    return {"x": day_axis("time", start), "y": share}


def _survival_curve(outcome: str, start: date | None) -> Spec:
    body = {
        "data": {"name": "survival"},
        "mark": {"type": "line", "interpolate": "step-after", "color": BLUE},
        "encoding": survival_axes(outcome, start),
        "width": 520,
        "height": 260,
    }
    return with_dates(figure(f"Survival curve of {outcome}", "", body), start, "time")
