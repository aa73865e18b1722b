"""The report's words: what was run, the main result, how it compares, and how to repeat it."""

import shlex
from typing import Any

import pandas as pd

from hpcepi.errors import InputError, counted, listing
from hpcepi.inputs.dates import show_day
from hpcepi.inputs.values import describe
from hpcepi.report.outcome_summary import is_binary
from hpcepi.report.rounding import describe_unseen, supported
from hpcepi.results.archive import Archive
from hpcepi.results.comparison import compare, describe_verdicts
from hpcepi.results.run_warnings import all_warnings
from hpcepi.study.spec import Study

_MOST_LISTED_NUMBERS = 6  # more are given as a range
_MOST_LISTED_VALUES = 13


def describe_main_result(study: Study, rows: pd.DataFrame, outcome: str) -> str:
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


def describe_study(archive: Archive) -> dict[str, Any]:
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
