"""Choosing the kind of figure that best shows one outcome across the whole design."""

import pandas as pd
from pandas.api.types import is_numeric_dtype

from hpcepi.report import overview_kinds
from hpcepi.report.outcome_summary import OutcomeSummary
from hpcepi.report.strata_figures import strata_overview
from hpcepi.results.archive import Archive
from hpcepi.summaries.charts import COLOURS, Spec

_MOST_CELLS = 10_000  # of a heat map
_MOST_PANELS = 12  # of a heat map
_FEWEST_DOTS_ON_A_LINE = 3
_MOST_ROWS = 60


def overview_of(archive: Archive, outcome: str, rows: pd.DataFrame, among: str) -> Spec:
    """`rows` are the outcome's rows of the table of statistics. `among` is as for OutcomeSummary."""
    study = archive.study
    if outcome in study.layout.outcome_strata:
        return strata_overview(study, archive.outputs(None)[outcome], rows, among)
    return _overview_figure(OutcomeSummary(study, rows, outcome, among))


def _overview_figure(summary: OutcomeSummary) -> Spec:
    """Return the first of these that suits the design and is not too crowded to read.

    1. A heat map, for a grid of two or more numeric parameters.
    2. Lines, for a grid with one numeric parameter.
    3. One row for each point, for any other small grid.
    4. A scatter plot against each parameter.
    """
    study = summary.study
    rows = summary.rows
    grid_axes = study.points.grid_axes()
    axes = [axis for axis in grid_axes if rows[axis].nunique(dropna=False) > 1]
    numeric_axes = [axis for axis in axes if is_numeric_dtype(rows[axis])]
    numeric_axes.sort(key=lambda axis: rows[axis].nunique(), reverse=True)

    if len(numeric_axes) >= 2 and len(rows) <= _MOST_CELLS:
        x, y = numeric_axes[:2]
        panel_axes = [axis for axis in axes if axis not in (x, y)]
        if _count_combinations(summary, panel_axes) <= _MOST_PANELS:
            return overview_kinds.heat_map(summary, x, y, panel_axes)

    if len(numeric_axes) == 1 and len(rows) <= overview_kinds.MOST_DOTS:
        x = numeric_axes[0]
        line_axes = [axis for axis in axes if axis != x]
        has_enough_dots = rows[x].nunique() >= _FEWEST_DOTS_ON_A_LINE
        if has_enough_dots and _count_combinations(summary, line_axes) <= len(COLOURS):
            return overview_kinds.lines(summary, x, line_axes)

    varied = [name for name in study.points.varied if rows[name].nunique() > 1]
    if len(rows) <= _MOST_ROWS and (grid_axes or not varied):
        return overview_kinds.row_for_each_point(summary, axes)

    if study.sample:
        return overview_kinds.scatter(summary, study.sample.parameters)
    return overview_kinds.scatter(summary, varied or ["point"])


def _count_combinations(summary: OutcomeSummary, axes: list[str]) -> int:
    return len(set(summary.point_labels(axes)))
