"""Writing report.html and the figures beside it."""

from pathlib import Path

import jinja2
import vl_convert

from hpcepi.files import write_whole
from hpcepi.report.charts import Spec
from hpcepi.report.detail_data import TABLE_STATISTICS, with_point_data
from hpcepi.report.page.account import describe_main_result, describe_study
from hpcepi.report.page.contents import Contents, choose_contents
from hpcepi.report.tables import readable
from hpcepi.results.archive import Archive
from hpcepi.store.labelled import variable_name

_VEGA_EXPORT = "window.vegaEmbed = vegaEmbed;"  # what report.js needs of the bundled libraries
_PNG_SCALE = 2


def write_report(archive: Archive, first_point: int | None) -> Path:
    """Write report.html and figures/ beside results.h5, and return the path of the page.

    The page opens on the details of `first_point`, which are also saved as figures. None lets the report choose.
    """
    folder = archive.path.parent
    contents = choose_contents(archive, first_point)
    page = folder / "report.html"
    write_whole(page, _render_page(archive, contents).encode())
    for name, figure in _figures_by_file_name(contents).items():
        _save_figure(figure, folder / "figures", name)
    return page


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
        "sensitivity": contents.sensitivities,
        "courses": [course.figure for course in contents.courses.values()],
        "inference": contents.inference.figures if contents.inference else {},
        "firstPoint": contents.first_point,
    }
    assets = {
        "style": _read_asset("report.css"),
        "script": _read_asset("report.js"),
        "vega": vl_convert.javascript_bundle(_VEGA_EXPORT),
    }
    main_rows = contents.summaries[contents.main_outcome]
    return template.render(
        data=data_for_script,
        outcomes=list(contents.summaries),
        labels={point: study.points.label(point) for point in contents.detailed_points},
        courses=contents.courses.values(),
        inference=contents.inference,
        table_columns=TABLE_STATISTICS,
        main_result=describe_main_result(study, main_rows, contents.main_outcome),
        assets=assets,
        **describe_study(archive),
    )


def _read_asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _figures_by_file_name(contents: Contents) -> dict[str, Spec]:
    """Return the figures to save: those of the whole design, and those of the first point."""
    figures = {}
    for outcome, figure in contents.sensitivities.figures.items():
        figures[f"sensitivity-{outcome}"] = figure

    point = contents.first_point
    for name, figure in contents.inference.figures.items() if contents.inference else ():
        figures[f"point-{point}-{name}"] = figure
    for stratum, course in contents.courses.items():
        if course.figure:
            figures[f"point-{point}-by-{stratum}"] = course.figure
    for view_name, view in contents.views.items():
        suffix = "" if view_name == "all" else f"-{view_name}"
        for outcome, figure in view.overview.items():
            figures[f"{outcome}{suffix}"] = figure
        for name, figure in contents.detail_figures.items():
            filled = with_point_data(name, figure, view.points[point])
            has_no_panel = filled.get("concat") == []  # a point may have nothing to show
            if not has_no_panel:
                figures[f"point-{point}-{name}{suffix}"] = filled
    return figures


def _save_figure(figure: Spec, folder: Path, name: str) -> None:
    name = variable_name(name)  # a fitted parameter may have a label with a slash
    svg = vl_convert.vegalite_to_svg(figure)
    write_whole(folder / f"{name}.svg", svg.encode())
    png = vl_convert.svg_to_png(svg, scale=_PNG_SCALE)
    write_whole(folder / f"{name}.png", png)
