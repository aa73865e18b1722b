"""The report: one HTML page that works offline, and its figures as PNG and SVG."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import vl_convert

from hpcepi.errors import InputError
from hpcepi.files import write_whole
from hpcepi.report.charts import Spec
from hpcepi.report.detail import TABLE_COLUMNS, Detail, filled
from hpcepi.report.overview import Overview, is_binary, sensitivity_figure
from hpcepi.report.page.account import account, main_result
from hpcepi.report.tables import readable
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.results.sensitivity import sensitivity
from hpcepi.study.conditions import Selection

_MOST_DETAILED = 150
_VEGA_EXPORT = "window.vegaEmbed = vegaEmbed;"
_HERE = Path(__file__).parent


@dataclass
class _View:
    """All runs, or major outbreaks alone."""

    overview: dict[str, Spec]
    points: dict[int, dict[str, Any]]


@dataclass
class _Sensitivities:
    figures: dict[str, Spec] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)


def write_report(archive: Archive, first_point: int | None) -> Path:
    study, folder = archive.study, archive.path.parent
    summaries = _worth_showing(archive)
    main = next(iter(summaries))
    if first_point is None:  # where the most happens
        means = summaries[main].set_index("point")["mean"].fillna(-np.inf)
        first_point = int(means.idxmax())
    detailed = np.union1d(np.linspace(0, len(study.points) - 1, _MOST_DETAILED).round().astype(int), [first_point])
    detail = Detail(archive, [name for name in archive.outcomes if name in summaries])

    views = {"all": _view(archive, summaries, detail, Selection(detailed), "")}
    if "major" in summaries and is_binary(summaries["major"]) and summaries["major"]["min"].min() == 0:
        among = dict(list(frames.table(archive, {"major": 1}).groupby("outcome")))
        shown = {name: among[name] for name in summaries if name != "major" and name in study.layout.outcomes}
        views["major"] = _view(archive, shown, detail, Selection(detailed, {"major": 1}), " of major outbreaks")
    sensitivities = _sensitivities(archive, list(summaries))

    data = {
        "views": {name: vars(view) for name, view in views.items()},
        "detail": detail.figures(),
        "sensitivity": vars(sensitivities),
        "firstPoint": first_point,
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["readable"] = readable
    page = environment.from_string(_asset("report.html")).render(
        data=data,
        outcomes=list(summaries),
        labels={point: study.points.label(point) for point in detailed.tolist()},
        table_columns=TABLE_COLUMNS,
        main_result=main_result(study, summaries[main], main),
        assets={
            "style": _asset("report.css"),
            "script": _asset("report.js"),
            "vega": vl_convert.javascript_bundle(_VEGA_EXPORT),
        },
        **account(archive),
    )
    write_whole(folder / "report.html", page.encode())

    figures = {f"sensitivity-{name}": spec for name, spec in sensitivities.figures.items()}
    for key, view in views.items():
        suffix = "" if key == "all" else f"-{key}"
        figures |= {f"{name}{suffix}": spec for name, spec in view.overview.items()}
        for name, spec in detail.figures().items():
            figures[f"point-{first_point}-{name}{suffix}"] = filled(name, spec, view.points[first_point])
    _save_figures(figures, folder / "figures")
    return folder / "report.html"


def _save_figures(figures: dict[str, Spec], folder: Path) -> None:
    for name, spec in figures.items():
        if spec.get("concat") != []:  # a point may have nothing to show
            drawing = vl_convert.vegalite_to_svg(spec)
            write_whole(folder / f"{name}.svg", drawing.encode())
            write_whole(folder / f"{name}.png", vl_convert.svg_to_png(drawing, scale=2))


def _asset(name: str) -> str:
    return (_HERE / name).read_text("utf-8")


def _worth_showing(archive: Archive) -> dict[str, pd.DataFrame]:
    """Each outcome's rows of the table, the main one first. What never happens or never changes is left out."""
    study, every = archive.study, dict(list(frames.table(archive).groupby("outcome", sort=False)))
    changing = [name for name, rows in every.items() if rows["min"].min() < rows["max"].max()]
    names = changing or [name for name, rows in every.items() if rows["n"].any()] or list(every)
    main = study.precision.outcome if study.precision else "major"
    return {str(name): every[name] for name in sorted(names, key=lambda name: name != main)}


def _view(
    archive: Archive, summaries: dict[str, pd.DataFrame], detail: Detail, selection: Selection, among: str
) -> _View:
    overview = {name: Overview(archive.study, rows, name, among).figure() for name, rows in summaries.items()}
    return _View(overview, dict(detail.data(selection, among)))


def _sensitivities(archive: Archive, outcomes: list[str]) -> _Sensitivities:
    found, points = _Sensitivities(), archive.study.points
    is_worthwhile = archive.study.sample or len(points.swept) > 1 or not points.grid_axes()
    for outcome in outcomes if is_worthwhile else ():
        with suppress(InputError):  # the design or this outcome does not allow it
            result = sensitivity(archive, outcome)
            if len(result.table) <= 200:
                found.figures[outcome], found.warnings[outcome] = sensitivity_figure(result, outcome), result.warnings
    return found
