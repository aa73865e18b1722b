"""The report: one HTML page that works offline, and its figures as PNG and SVG."""

import shlex
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import vl_convert

from hpcepi.errors import InputError, counted, listing
from hpcepi.files import write_whole
from hpcepi.inputs.values import describe
from hpcepi.report import comparison
from hpcepi.report.charts import Spec
from hpcepi.report.detail import TABLE_COLUMNS, Detail, filled
from hpcepi.report.overview import Overview, is_binary, sensitivity_figure
from hpcepi.report.sensitivity import sensitivity
from hpcepi.report.tables import readable
from hpcepi.store import frames
from hpcepi.store.archive import Archive
from hpcepi.study.conditions import Selection
from hpcepi.study.spec import Study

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
        main_result=_main_result(study, summaries[main], main),
        assets={
            "style": _asset("report.css"),
            "script": _asset("report.js"),
            "vega": vl_convert.javascript_bundle(_VEGA_EXPORT),
        },
        **_account(archive),
    )
    write_whole(folder / "report.html", page.encode())

    figures = {f"sensitivity-{name}": spec for name, spec in sensitivities.figures.items()}
    for key, view in views.items():
        suffix = "" if key == "all" else f"-{key}"
        figures |= {f"{name}{suffix}": spec for name, spec in view.overview.items()}
        for name, spec in detail.figures().items():
            figures[f"point-{first_point}-{name}{suffix}"] = filled(name, spec, view.points[first_point])
    for name, spec in figures.items():
        if spec.get("concat") == []:
            continue
        drawing = vl_convert.vegalite_to_svg(spec)
        write_whole(folder / "figures" / f"{name}.svg", drawing.encode())
        write_whole(folder / "figures" / f"{name}.png", vl_convert.svg_to_png(drawing, scale=2))
    return folder / "report.html"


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


def _main_result(study: Study, summary: pd.DataFrame, outcome: str) -> str:
    means, unit = summary.set_index("point")["mean"].dropna(), study.layout.units[outcome]
    if means.empty:
        return f"No run has a value for {outcome}."
    subject = f"The share of runs with {outcome} = 1" if is_binary(summary) else f"The mean of {outcome}"

    def amount(value: float) -> str:
        return f"{value:.1%}" if is_binary(summary) else f"{readable(value)} {unit}".strip()

    low, high = int(means.idxmin()), int(means.idxmax())
    if low == high:
        return f"{subject} is {amount(means[low])}."
    label = study.points.label
    return f"{subject} ranges from {amount(means[low])} at {label(low)} to {amount(means[high])} at {label(high)}."


def _account(archive: Archive) -> dict[str, Any]:
    """What was run, how it compares, and how to repeat it."""
    study, points = archive.study, archive.study.points
    varied = {}
    for name, column in points.columns().items():
        distinct = list(dict.fromkeys(map(describe, column)))
        is_range = len(distinct) > 6 and all(isinstance(value, int | float) for value in column)
        varied[name] = (
            f"{len(distinct):,} values from {min(column):.4g} to {max(column):.4g}"
            if is_range
            else listing(distinct, 13)
        )
    cautions = [f"These results are partial: {counted(archive.missing, 'replicate')} are missing."] * bool(
        archive.missing
    )
    if archive.imprecise:
        cautions.append(
            f"These points hit max_replicates with an interval still too wide: {listing(archive.imprecise, 20)}."
        )
    try:
        rows = None if study.reference is None else comparison.compare(archive, study.reference)
    except InputError as error:
        rows, cautions = None, [*cautions, f"The reference values do not fit this study: {error}"]
    file = f"{study.name}.toml"
    is_dict = study.text.startswith("{")
    return {
        "study": study,
        "size": f"{counted(archive.runs, 'run')} at {counted(len(points), 'point')}",
        "varied": varied,
        "fixed": {name: describe(value) for name, value in points.fixed.items() if value is not None},
        "cautions": cautions,
        "comparison": None if rows is None else rows.to_dict("records"),
        "verdicts": "" if rows is None else comparison.describe_verdicts(rows),
        "file": None if is_dict else file,
        "command": shlex.join(["hpcepi", "run", file, *study.options]),
        "versions": ", ".join(f"{name} {version}" for name, version in archive.versions.items()),
    }
