"""Choosing what the report shows, and making its figures and their data.

report.js reads the fields of View and Sensitivities by name.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hpcepi.design.points import AS_OF
from hpcepi.errors import InputError
from hpcepi.inference.diagnostics import LOG_LIKELIHOOD, LOG_LIKELIHOOD_OF, LOG_MEAN_LIKELIHOOD
from hpcepi.models.names import name_without_labels
from hpcepi.report.detail_data import PointDetail, point_details
from hpcepi.report.detail_figures import DetailOutcomes, choose_detail_outcomes, detail_figures
from hpcepi.report.overview import is_binary, overview_of
from hpcepi.report.page.courses import Courses, view_courses
from hpcepi.report.page.differences import describe_differences
from hpcepi.report.page.forecasts import ForecastView, view_forecasts
from hpcepi.report.page.inference import InferenceView, view_inference
from hpcepi.report.page.searches import SearchView, view_search
from hpcepi.report.rounding import readable
from hpcepi.report.sensitivity_figure import sensitivity_figure
from hpcepi.report.strata_figures import count_cells_shown
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.results.selection import Selection
from hpcepi.results.sensitivity import sensitivity
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import Spec, evenly_spaced

Summaries = dict[str, pd.DataFrame]  # by outcome, its rows of the table of statistics

_MOST_DETAILED_POINTS = 150  # this keeps the page small
_MOST_DETAILED_CELLS = 60_000  # and so does this
_MOST_SENSITIVITY_ROWS = 200  # a figure of more could not be read


@dataclass
class View:
    """The figures and data of all runs, or of major outbreaks alone."""

    overview: dict[str, Spec]  # by outcome
    points: dict[int, PointDetail]
    differences: dict[str, dict[str, str]]  # see `describe_differences`


@dataclass
class Sensitivities:
    """Both fields are by outcome, and hold only the outcomes for which the sensitivity can be shown."""

    figures: dict[str, Spec] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)


@dataclass
class Contents:
    summaries: Summaries  # of the outcomes that are shown, with the main one first
    first_point: int  # the page opens on its details
    other_point: int | None  # and lays these over them
    detailed_points: list[int]
    views: dict[str, View]  # "all" and, if it makes a difference, "major"
    detail_figures: dict[str, Spec]  # without data, which come from a view's points
    overlay_figures: dict[str, Spec]  # likewise
    sensitivities: Sensitivities
    courses: Courses
    inference: InferenceView | None
    forecasts: ForecastView | None
    search: SearchView | None


def choose_contents(archive: Archive, first_point: int | None, other_point: int | None) -> Contents:
    """Return all that the report draws. By default it opens on the point where the main outcome is largest."""
    study = archive.study
    summaries = summaries_worth_showing(archive)
    if first_point is None:
        first_point = choose_first_point(study, summaries)
    in_model_order = [name for name in [*archive.outcome_outputs, *study.layout.derived] if name in summaries]
    detail_outcomes = choose_detail_outcomes(study, in_model_order)
    cells_a_point = sum(map(count_cells_shown, detail_outcomes.over_strata))
    most_points = min(_MOST_DETAILED_POINTS, _MOST_DETAILED_CELLS // max(cells_a_point, 1))
    asked_for = [first_point] if other_point is None else [first_point, other_point]
    worth_details = np.array(study.points.list_checks() or range(len(study.points)))
    detailed_points = np.union1d(worth_details[evenly_spaced(len(worth_details), most_points)], asked_for)

    all_runs = Selection(detailed_points)
    views = {"all": _view(archive, summaries, detail_outcomes, all_runs, among="")}
    if _has_major_and_minor_outbreaks(summaries):
        major_runs = Selection(detailed_points, {"major": 1})
        of_all_outcomes = summaries_by_outcome(frames.table(archive, {"major": 1}))
        # That outcome itself and derived values would show nothing new.
        shown = [name for name in summaries if name != "major" and name in archive.outcome_outputs]
        of_major_runs = {name: of_all_outcomes[name] for name in shown}
        views["major"] = _view(archive, of_major_runs, detail_outcomes, major_runs, among=" of major outbreaks")

    return Contents(
        summaries=summaries,
        first_point=first_point,
        other_point=other_point,
        detailed_points=detailed_points.tolist(),
        views=views,
        detail_figures=detail_figures(archive, detail_outcomes),
        overlay_figures=detail_figures(archive, detail_outcomes, overlaid=True),
        sensitivities=_sensitivities(archive, list(summaries)),
        courses=view_courses(archive, list(dict.fromkeys([*asked_for, *detailed_points.tolist()]))),
        inference=view_inference(archive, first_point),
        forecasts=view_forecasts(archive, first_point),
        search=view_search(archive, first_point),
    )


def choose_first_point(study: Study, summaries: Summaries) -> int:
    """Return the point at which the main outcome is largest, the first of the newest date, or a search's answer."""
    if study.search:
        return next(iter(study.points.list_checks()), 0)
    if study.forecast:
        return int(np.argmax(study.points.varied[AS_OF]))
    means = next(iter(summaries.values())).groupby("point")["mean"].mean()
    return int(means.fillna(-np.inf).idxmax())


def summaries_by_outcome(table: pd.DataFrame) -> Summaries:
    """Split a table of statistics by outcome. All the cells of an outcome over strata stay together."""
    table = table[table["outcome"] != LOG_MEAN_LIKELIHOOD]  # which has no runs of its own
    if AS_OF in table.select_dtypes("datetime"):  # figures take it as a label
        table = table.assign(as_of=table[AS_OF].map(readable))
    outcomes = table["outcome"].map(name_without_labels)
    return {str(outcome): rows for outcome, rows in table.groupby(outcomes, sort=False)}


def summaries_worth_showing(archive: Archive) -> Summaries:
    """Leave out the outcomes that never happen or never change, unless no others remain. The main one comes first."""
    summaries = summaries_by_outcome(frames.table(archive))
    study = archive.study
    if study.points.stand_ins and (study.draws or len(study.points) == 1):  # these would be the same at every point
        of_inference = {*study.points.stand_ins, LOG_LIKELIHOOD, LOG_LIKELIHOOD_OF}
        own = {name: rows for name, rows in summaries.items() if name not in of_inference}
        summaries = own or summaries
    changing = []
    happening = []
    for outcome, rows in summaries.items():
        if rows["min"].min() < rows["max"].max():
            changing.append(outcome)
        if rows["n"].any():
            happening.append(outcome)
    shown = changing or happening or list(summaries)
    if study.layout.outcome_strata:  # cells differ even in a single run, which must not hide the others
        shown = sorted(happening or shown, key=lambda outcome: outcome in study.layout.outcome_strata)

    preferred = study.precision.outcome if study.precision else "major"
    if study.search:
        preferred = name_without_labels(
            min(study.search.statistics[0].of.names() & {*study.search.watched}, default="")
        )
    elif study.data and not study.points.stand_ins and not study.chosen:  # so a sweep opens on its likeliest point
        preferred = LOG_LIKELIHOOD
    if preferred in shown:
        shown.remove(preferred)
        shown.insert(0, preferred)
    return {outcome: summaries[outcome] for outcome in shown}


def _has_major_and_minor_outbreaks(summaries: Summaries) -> bool:
    if "major" not in summaries or (summaries["major"]["outcome"] != "major").any():
        return False
    rows = summaries["major"]
    return is_binary(rows) and rows["min"].min() == 0


def _view(
    archive: Archive, summaries: Summaries, detail_outcomes: DetailOutcomes, selection: Selection, among: str
) -> View:
    overviews = {outcome: overview_of(archive, outcome, rows, among) for outcome, rows in summaries.items()}
    shared_edges = [archive.bin_edges(outcome) for outcome in detail_outcomes.in_histograms]
    details = point_details(archive, detail_outcomes, selection, among, shared_edges)
    return View(overviews, details, describe_differences(archive, selection.outcome_values))


def _sensitivities(archive: Archive, outcomes: list[str]) -> Sensitivities:
    study = archive.study
    sensitivities = Sensitivities()
    is_simple_grid = study.points.grid_axes() and len(study.points.swept) <= 1
    if (is_simple_grid and not study.sample) or study.chosen:  # the overview already shows all there is to see
        return sensitivities

    for outcome in outcomes:
        if outcome in study.layout.outcome_strata:  # it would need a panel for each cell
            continue
        try:
            result = sensitivity(archive, outcome)
        except InputError:  # the design or this outcome does not allow it
            continue
        if len(result.table) <= _MOST_SENSITIVITY_ROWS:
            sensitivities.figures[outcome] = sensitivity_figure(result, outcome)
            sensitivities.warnings[outcome] = result.warnings
    return sensitivities
