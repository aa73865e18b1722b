"""Choosing the figure that `Results.plot` is asked for. Each is one of the report's."""

from collections.abc import Sequence

import numpy as np

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.report.detail_data import own_edges, point_details, with_overlaid_data, with_point_data
from hpcepi.report.detail_figures import DetailOutcomes, detail_figures
from hpcepi.report.overview import overview_of
from hpcepi.report.page.contents import choose_first_point, summaries_by_outcome, summaries_worth_showing
from hpcepi.report.page.forecasts import view_forecasts
from hpcepi.report.page.inference import view_inference
from hpcepi.report.page.searches import view_search
from hpcepi.report.sensitivity_figure import sensitivity_figure
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.results.selection import Selection
from hpcepi.results.sensitivity import sensitivity
from hpcepi.summaries.charts import COLOURS, Spec

_OVER_TIME = "(t)"  # after the name of a series that an outcome has too
_SENSITIVITY = "sensitivity-"
_FORECAST = "forecast"
_PANEL_ALONE = {"width": 520, "height": 300}


def plot(archive: Archive, name: str | None, points: Sequence[int]) -> Spec:
    """`name` is an outcome, a series or another figure of the report. Without `points`, it is of the whole design."""
    if len(points) > len(COLOURS):
        raise InputError(f"at most {len(COLOURS)} points can be told apart in one figure. Name fewer.")
    if name is None and archive.study.forecast:
        name = "fans"
    if name is None and archive.study.search:
        name = "front" if len(archive.study.search.aims) == 2 else "landscape"
    if name is None and archive.study.fit and not archive.study.data:
        name = "starts" if archive.study.has_one_estimate else "posterior"
    if name is None:
        name = _FORECAST if archive.study.fit else next(iter(summaries_worth_showing(archive)))
    outcomes = [*archive.outcome_outputs, *archive.study.layout.derived]
    series = {f"{one}{_OVER_TIME}": one for one in archive.series_outputs}
    series |= {one: one for one in archive.series_outputs if one not in outcomes}
    if outcome := values.match(name, outcomes):
        return _of_outcome(archive, outcome, points)
    if written := values.match(name, series):
        return _of_series(archive, series[written], points)
    if name.startswith(_SENSITIVITY):
        outcome = name.removeprefix(_SENSITIVITY)
        return sensitivity_figure(sensitivity(archive, outcome), outcome)

    others = _figures_of_inference(archive, points)
    known = [*outcomes, *(written for written in series if written.removesuffix(_OVER_TIME) in outcomes), *others]
    known += [written for written in series if written == series[written]]
    return others[values.choice(name, known, f"there is no outcome, series or figure {name}")]


def _figures_of_inference(archive: Archive, points: Sequence[int]) -> dict[str, Spec]:
    if archive.study.is_plain and not archive.study.search:
        return {}
    point = points[0] if points else choose_first_point(archive.study, summaries_worth_showing(archive))
    view = view_inference(archive, point)
    figures = dict(view.figures) if view else {}
    if forecasts := view_forecasts(archive, point):
        figures |= forecasts.figures
    if search := view_search(archive, point):
        figures |= search.figures
    if "fitted" in figures:
        figures[_FORECAST] = figures["fitted"]
    return figures


def _of_outcome(archive: Archive, outcome: str, points: Sequence[int]) -> Spec:
    study = archive.study
    output = archive.outcome_outputs.get(outcome)
    if not points and len(study.points) == 1 and output and (output.labels or not study.points.deterministic[0]):
        points = [0]
    if not points or output is None:
        rows = summaries_by_outcome(frames.table(archive, {"outcome": outcome}))[outcome]
        return overview_of(archive, outcome, rows, among="")
    if output.labels:
        return _of_points(archive, DetailOutcomes([], None, [output], []), points, "strata")
    return _of_points(archive, DetailOutcomes([outcome], None, [], []), points, "histograms")


def _of_series(archive: Archive, series: str, points: Sequence[int]) -> Spec:
    study = archive.study
    if not study.record.trajectories:
        raise InputError(f"{series} is a series, and this study keeps no trajectories. Set [record] trajectories.")
    if not points and len(study.points) > len(COLOURS):
        raise InputError(f"this study has too many points for one figure. Name some, as in plot({series!r}, 0, 1).")
    outcomes = DetailOutcomes([], None, [], [archive.series_outputs[series]])
    return _of_points(archive, outcomes, points or range(len(study.points)), "bands")


def _of_points(archive: Archive, outcomes: DetailOutcomes, points: Sequence[int], kind: str) -> Spec:
    selection = Selection(np.unique(points))
    details = point_details(archive, outcomes, selection, "", own_edges(archive, outcomes.in_histograms, selection))
    filled: Spec = {}
    if len(details) == 1:
        filled = with_point_data(kind, detail_figures(archive, outcomes)[kind], details[points[0]])
    if not filled.get("concat"):  # an outcome that never varies has no histogram of its own
        by_label = {archive.study.points.label(point): details[point] for point in points}
        filled = with_overlaid_data(detail_figures(archive, outcomes, overlaid=True)[kind], by_label)
    if not filled["concat"]:
        raise InputError("no run has a value for that at these points. Choose others.")
    if kind != "strata":
        filled["concat"] = [panel | _PANEL_ALONE for panel in filled["concat"]]
    return filled
