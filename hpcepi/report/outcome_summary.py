"""One outcome's statistics at every point, with the words and data that all kinds of overview figure share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hpcepi.inputs.values import show
from hpcepi.report.rounding import with_error
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import NOTHING_CHOSEN, Spec, figure, records, with_unit

_Z_95 = 1.96  # a 95% interval reaches this many standard errors to each side


class OutcomeSummary:
    """What an overview figure shows.

    Attributes:
        rows: The outcome's rows of the table of statistics, one for each point.
        is_exact: Whether chance plays no part in the outcome, so that its mean needs no interval.
        has_spread: Whether the quantiles of the runs are worth drawing.
        title: The title of the figure.
        mean_label: The title of the axis or legend that shows the mean.
        runs_note: A sentence on how many runs each mean rests on. It is empty for an exact outcome.
    """

    def __init__(self, study: Study, rows: pd.DataFrame, outcome: str, among: str) -> None:
        """`among` ends the title, as in " of major outbreaks". It is empty if the rows are of all runs."""
        self.study = study
        self.rows = rows
        is_derived = outcome in study.layout.derived
        is_share = is_binary(rows) and not is_derived
        self.is_exact = is_derived or all(study.points.deterministic)
        self.has_spread = not is_share and not self.is_exact

        if is_share:
            self.title = f"Share of runs with {outcome} = 1{among}"
        elif self.is_exact:
            self.title = f"{outcome}{among}"
        else:
            self.title = f"Mean {outcome}{among}"
        self.mean_label = f"share with {outcome} = 1" if is_share else self.axis_label(outcome)
        self.runs_note = "" if self.is_exact else _describe_runs(rows)

    def axis_label(self, name: str) -> str:
        """Return the name of a parameter or an outcome, with its unit."""
        return with_unit(name, self.study.layout.units)

    def point_labels(self, settings: list[str]) -> list[str]:
        """Return, for each row, its values of these settings, as in "rural, beta = 0.2"."""
        if not settings:
            return [""] * len(self.rows)
        columns = []
        for name in settings:
            prefix = "" if name == "case" else f"{name} = "
            columns.append([prefix + show(value) for value in self.rows[name].tolist()])
        return [", ".join(parts) for parts in zip(*columns, strict=True)]

    def data(self, fields: Mapping[str, Any], *, with_intervals: bool = False) -> Spec:
        """Return a figure's data: these fields, which have a value for each row, and `point`, `mean`, `se` and `n`.

        `with_intervals` adds `low` and `high` for the 95% interval of the mean, and `q05` and `q95` for the runs.
        """
        rows = self.rows
        columns = dict(fields)
        for name in ("point", "mean", "se", "n"):
            columns[name] = rows[name]
        columns["shown"] = list(map(with_error, rows["mean"], rows["se"], rows["outcome"]))
        if with_intervals:
            margin = _Z_95 * rows["se"]
            columns["low"] = rows["mean"] - margin
            columns["high"] = rows["mean"] + margin
            columns["q05"] = rows["q05"]
            columns["q95"] = rows["q95"]
        return {"values": records(columns)}

    def figure(self, subtitle: str, body: Spec, headings: Mapping[str, str]) -> Spec:
        """Return the whole figure. `headings` name the fields that were given to `data`."""
        return figure(self.title, subtitle, body | NOTHING_CHOSEN, {**headings, "shown": ""})

    def tooltip(self, title_by_field: Mapping[str, str]) -> list[Spec]:
        """Return a tooltip that shows the point, these fields, the mean and the number of runs."""
        titles = {"point": "point", **title_by_field, "shown": self.mean_label, "n": "runs"}
        return [{"field": field, "title": title} for field, title in titles.items()]

    def explain_intervals(self, spread_marks: str) -> str:
        """Return the subtitle of a figure with intervals. `spread_marks` names what shows the runs, as in "Bands"."""
        subtitle = self.runs_note
        if not self.is_exact:
            subtitle += " Bars: 95% interval of the mean."
        if self.has_spread:
            subtitle += f" {spread_marks}: 5% to 95% of runs."
        return subtitle


def _describe_runs(rows: pd.DataFrame) -> str:
    fewest = rows["n"].min()
    most = rows["n"].max()
    if fewest < most:
        return f"{fewest:,} to {most:,} runs a point."
    return f"{most:,} runs a point."


def is_binary(rows: pd.DataFrame) -> bool:
    """Tell from an outcome's rows of the table of statistics whether all its runs are 0 or 1, and some are 1.

    Values between 0 and 1 have the largest variance that their mean allows exactly when each of them is 0 or 1.
    """
    n = rows["n"]
    mean = rows["mean"]
    variance = rows["sd"].fillna(0) ** 2
    sum_of_squares = variance * (n - 1)
    largest_sum_of_squares = n * mean * (1 - mean)
    has_largest_variance = np.isclose(sum_of_squares, largest_sum_of_squares) | (n == 0)

    lowest = rows["min"].min()
    highest = rows["max"].max()
    return bool(lowest >= 0 and highest == 1 and has_largest_variance.all())
