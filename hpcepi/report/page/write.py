"""Writing report.html and the figures beside it, with the words on what was run, the main result and the command."""

import shlex
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import vl_convert

from hpcepi.errors import InputError, RunError, counted, listing
from hpcepi.helpers.display import say
from hpcepi.helpers.files import write_whole
from hpcepi.inputs.dates import show_day
from hpcepi.inputs.values import describe
from hpcepi.report.detail_data import TABLE_STATISTICS, with_overlaid_data, with_point_data
from hpcepi.report.drawing import require_drawing
from hpcepi.report.figures import Figure
from hpcepi.report.overview import is_binary
from hpcepi.report.page.contents import Contents, choose_contents
from hpcepi.report.rounding import describe_unseen, readable, supported
from hpcepi.results.archive import Archive
from hpcepi.results.comparison import compare, describe_verdicts
from hpcepi.results.run_warnings import all_warnings
from hpcepi.store.labelled import variable_name
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import Spec

_VEGA_EXPORT = "window.vegaEmbed = vegaEmbed;"  # what report.js needs of the bundled libraries

_MOST_LISTED_NUMBERS = 6  # more are given as a range
_MOST_LISTED_VALUES = 13


def write_report(archive: Archive, first_point: int | None, other_point: int | None = None) -> Path:
    """Write report.html and figures/ beside results.h5, and return the path of the page.

    The page opens on the details of `first_point`, which are also saved as figures. None lets the report choose.
    Those of `other_point` are laid over them.
    """
    folder = archive.path.parent
    contents = choose_contents(archive, first_point, other_point)
    page = folder / "report.html"
    write_whole(page, _render_page(archive, contents).encode())
    endings = _choose_endings()
    for name, spec in _figures_by_file_name(archive, contents).items():
        figure = Figure(spec)
        for ending in endings:
            figure.save(folder / "figures" / f"{variable_name(name)}{ending}")  # a label may hold a slash
    return page


def _choose_endings() -> list[str]:
    try:
        require_drawing()
    except RunError as error:
        say(f"The page is whole, but beside it are only the figures' data, since {error}")
        return [".csv"]
    return [".svg", ".png", ".csv"]


def _render_page(archive: Archive, contents: Contents) -> str:
    study = archive.study
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {
        "separators": (",", ":"),
        "allow_nan": False,
        "default": vars,  # a dataclass is written as an object with its fields
    }
    environment.filters["readable"] = readable
    template = environment.from_string(_read_asset("report.html"))

    # What follows "point 1 minus point 0" above the differences.
    end_of_heading = ": median (95% of the paired differences)" if study.draws else ": mean (its 95% interval)"
    data_for_script = {
        "views": contents.views,
        "detail": contents.detail_figures,
        "overlay": contents.overlay_figures,
        "sensitivity": contents.sensitivities,
        "courses": contents.courses,
        "inference": contents.inference.figures if contents.inference else {},
        "forecasts": contents.forecasts.figures if contents.forecasts else {},
        "search": contents.search.figures if contents.search else {},
        "aboutDifferences": end_of_heading,
        "pointCount": len(study.points),
        "firstPoint": contents.first_point,
        "otherPoint": contents.other_point,
    }
    assets = {
        "style": _read_asset("report.css"),
        "script": _read_asset("figures.js") + _read_asset("report.js"),
        "vega": vl_convert.javascript_bundle(_VEGA_EXPORT),
    }
    main_outcome, main_rows = next(iter(contents.summaries.items()))
    main_result = _describe_main_result(study, main_rows, main_outcome)
    if contents.search:
        main_result = contents.search.headline
    elif contents.forecasts:
        main_result = contents.forecasts.headline
    elif contents.inference and contents.inference.headline:
        main_result = f"{contents.inference.headline} {main_result}"
    return template.render(
        data=data_for_script,
        outcomes=list(contents.summaries),
        labels={point: study.points.label(point) for point in contents.detailed_points},
        flows=list(contents.courses.get(contents.first_point, {})),
        inference=contents.inference,
        forecasts=contents.forecasts,
        search=contents.search,
        table_columns=TABLE_STATISTICS,
        main_result=main_result,
        assets=assets,
        **_describe_study(archive),
    )


def _read_asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _figures_by_file_name(archive: Archive, contents: Contents) -> dict[str, Spec]:
    """Return the figures to save: those of the whole design, and those of the first point."""
    figures = dict(contents.forecasts.figures) if contents.forecasts else {}
    figures |= contents.search.figures if contents.search else {}
    for outcome, figure in contents.sensitivities.figures.items():
        figures[f"sensitivity-{outcome}"] = figure

    point = contents.first_point
    for name, figure in contents.inference.figures.items() if contents.inference else ():
        figures[f"point-{point}-{name}"] = figure
    of_main_flow = next(iter(contents.courses.get(point, {}).values()), [])
    for course in of_main_flow:
        if course.figure:
            figures[f"point-{point}-by-{course.stratum}"] = course.figure
    for view_name, view in contents.views.items():
        suffix = "" if view_name == "all" else f"-{view_name}"
        for outcome, figure in view.overview.items():
            figures[f"{outcome}{suffix}"] = figure
        for name, figure in contents.detail_figures.items():
            figures[f"point-{point}-{name}{suffix}"] = with_point_data(name, figure, view.points[point])
        if contents.other_point not in (None, point):
            pair = {archive.study.points.label(one): view.points[one] for one in (point, contents.other_point or 0)}
            for name, figure in contents.overlay_figures.items():
                figures[f"points-{point}-and-{contents.other_point}-{name}{suffix}"] = with_overlaid_data(figure, pair)
    return {name: figure for name, figure in figures.items() if figure.get("concat") != []}  # it has nothing to show


def _describe_main_result(study: Study, rows: pd.DataFrame, outcome: str) -> str:
    """Return a sentence on how the outcome's mean ranges over the points, given its rows of the table."""
    rows = rows.reset_index(drop=True)
    means = rows["mean"].dropna()
    if means.empty:
        return f"No run has a value for {outcome}."
    is_share = is_binary(rows)
    subject = f"The share of runs with {outcome} = 1" if is_share else f"The mean of {outcome}"
    unit = study.layout.units[rows["outcome"][0]]

    def mean_in(row: int) -> str:
        error = rows["se"][row]
        if is_share:
            return f"{supported(100 * means[row], 100 * error)}%"
        if unit == "day" and study.layout.start:
            return show_day(means[row], study.layout.start)
        return f"{supported(means[row], error, of=outcome)} {unit}".strip()

    def place_of(row: int) -> str:
        point = f"at {study.points.label(int(rows['point'][row]))}"
        return point if rows["outcome"][row] == outcome else f"in {rows['outcome'][row]} {point}"

    lowest = int(means.idxmin())
    highest = int(means.idxmax())
    if lowest == highest:
        sentence = f"{subject} is {mean_in(lowest)}."
    else:
        sentence = (
            f"{subject} ranges from {mean_in(lowest)} {place_of(lowest)} to {mean_in(highest)} {place_of(highest)}."
        )
    return f"{sentence} {describe_unseen(rows.to_dict('records'), study.layout.derived)}".strip()


def _describe_study(archive: Archive) -> dict[str, Any]:
    """Return the variables of report.html that tell of the design, its warnings, its comparison and its command."""
    study = archive.study
    points = study.points

    cautions = all_warnings(archive)
    comparison_rows = None
    verdicts = ""
    if study.reference is not None:
        try:
            comparison = compare(archive, study.reference)
        except InputError as error:
            cautions.append(f"the reference values do not fit this study: {error}")
        else:
            cautions += comparison.warnings
            comparison_rows = comparison.rows.to_dict("records")
            verdicts = describe_verdicts(comparison)

    varied = {name: _describe_column(column) for name, column in points.columns().items()}
    fixed = {name: describe(value) for name, value in points.fixed.items() if value is not None}
    versions = [f"{program} {version}" for program, version in archive.versions.items()]
    file = f"{study.name}.toml"
    was_given_as_dict = study.text.startswith("{")
    return {
        "study": study,
        "size": f"{counted(archive.runs, 'run')} at {counted(len(points), 'point')}",
        "varied": varied,
        "fixed": fixed,
        "cautions": cautions,
        "comparison": comparison_rows,
        "verdicts": verdicts,
        "file": None if was_given_as_dict else file,
        "command": shlex.join(["hpcepi", "run", file, *study.options]),
        "versions": ", ".join(versions),
    }


def _describe_column(column: list[Any]) -> str:
    """List the values that a setting takes, or give their range if they are many numbers."""
    distinct = dict.fromkeys(map(describe, column))
    is_numeric = all(isinstance(value, int | float) for value in column)
    if is_numeric and len(distinct) > _MOST_LISTED_NUMBERS:
        lowest = min(column)
        highest = max(column)
        return f"{len(distinct):,} values from {lowest:.4g} to {highest:.4g}"
    return listing(distinct, _MOST_LISTED_VALUES)
