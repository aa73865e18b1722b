"""Writing report.html and the figures beside it."""

from pathlib import Path

import jinja2
import vl_convert

from hpcepi.errors import RunError
from hpcepi.helpers.display import say
from hpcepi.helpers.files import write_whole
from hpcepi.report.detail_data import TABLE_STATISTICS, with_overlaid_data, with_point_data
from hpcepi.report.drawing import require_drawing
from hpcepi.report.figures import Figure
from hpcepi.report.page.account import describe_main_result, describe_study
from hpcepi.report.page.contents import Contents, choose_contents
from hpcepi.report.page.pairs import end_of_heading
from hpcepi.report.rounding import readable
from hpcepi.results.archive import Archive
from hpcepi.store.labelled import variable_name
from hpcepi.summaries.charts import Spec

_VEGA_EXPORT = "window.vegaEmbed = vegaEmbed;"  # what report.js needs of the bundled libraries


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
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {
        "separators": (",", ":"),
        "allow_nan": False,
        "default": vars,  # a dataclass is written as an object with its fields
    }
    environment.filters["readable"] = readable
    template = environment.from_string(_read_asset("report.html"))

    data_for_script = {
        "views": contents.views,
        "detail": contents.detail_figures,
        "overlay": contents.overlay_figures,
        "sensitivity": contents.sensitivities,
        "courses": contents.courses,
        "inference": contents.inference.figures if contents.inference else {},
        "aboutDifferences": end_of_heading(study),
        "pointCount": len(study.points),
        "firstPoint": contents.first_point,
        "otherPoint": contents.other_point,
    }
    assets = {
        "style": _read_asset("report.css"),
        "script": _read_asset("figures.js") + _read_asset("report.js"),
        "vega": vl_convert.javascript_bundle(_VEGA_EXPORT),
    }
    main_rows = contents.summaries[contents.main_outcome]
    return template.render(
        data=data_for_script,
        outcomes=list(contents.summaries),
        labels={point: study.points.label(point) for point in contents.detailed_points},
        flows=list(contents.courses.get(contents.first_point, {})),
        inference=contents.inference,
        table_columns=TABLE_STATISTICS,
        main_result=describe_main_result(study, main_rows, contents.main_outcome),
        assets=assets,
        **describe_study(archive),
    )


def _read_asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _figures_by_file_name(archive: Archive, contents: Contents) -> dict[str, Spec]:
    """Return the figures to save: those of the whole design, and those of the first point."""
    figures = {}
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
