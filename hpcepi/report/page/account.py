"""The report's words: what was run, the main result, how it compares, and how to repeat it."""

import shlex
from typing import Any

import pandas as pd

from hpcepi.errors import InputError, counted, listing
from hpcepi.inputs.values import describe
from hpcepi.report.overview import is_binary
from hpcepi.report.tables import readable
from hpcepi.results import comparison
from hpcepi.results.archive import Archive
from hpcepi.results.run_warnings import all_warnings
from hpcepi.study.spec import Study


def main_result(study: Study, summary: pd.DataFrame, outcome: str) -> str:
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


def account(archive: Archive) -> dict[str, Any]:
    study, points, cautions, rows = archive.study, archive.study.points, all_warnings(archive), None
    if study.reference is not None:
        try:
            compared = comparison.compare(archive, study.reference)
            rows, cautions = compared.rows, cautions + compared.warnings
        except InputError as error:
            cautions.append(f"the reference values do not fit this study: {error}")
    file, is_dict = f"{study.name}.toml", study.text.startswith("{")
    return {
        "study": study,
        "size": f"{counted(archive.runs, 'run')} at {counted(len(points), 'point')}",
        "varied": {name: _describe_column(column) for name, column in points.columns().items()},
        "fixed": {name: describe(value) for name, value in points.fixed.items() if value is not None},
        "cautions": cautions,
        "comparison": None if rows is None else rows.to_dict("records"),
        "verdicts": "" if rows is None else comparison.describe_verdicts(rows),
        "file": None if is_dict else file,
        "command": shlex.join(["hpcepi", "run", file, *study.options]),
        "versions": ", ".join(f"{name} {version}" for name, version in archive.versions.items()),
    }


def _describe_column(column: list[Any]) -> str:
    distinct = list(dict.fromkeys(map(describe, column)))
    if len(distinct) > 6 and all(isinstance(value, int | float) for value in column):
        return f"{len(distinct):,} values from {min(column):.4g} to {max(column):.4g}"
    return listing(distinct, 13)
