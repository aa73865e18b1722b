"""The report's paired differences: the table under two points that are laid over each other, and the scenarios."""

from collections.abc import Mapping
from itertools import permutations

from hpcepi.inference.diagnostics import LOG_LIKELIHOOD
from hpcepi.report.rounding import rounded_row
from hpcepi.report.strata_figures import label_axis
from hpcepi.results.archive import Archive
from hpcepi.results.difference import paired_difference
from hpcepi.summaries.charts import BLUE, COMPACT_AXIS, Spec, figure, numeric_axis, records, with_unit

_MOST_POINTS_IN_PAIRS = 10
_MOST_VALUES_READ = 200_000_000
_MOST_SCENARIOS = 12
_MOST_PANELS = 8


def describe_differences(archive: Archive, among: Mapping[str, object]) -> dict[str, dict[str, str]]:
    """Return text such as "-3,686 (-3,736 to -3,636)", by "POINT BASELINE" and by the label of an outcome.

    A larger study has too many pairs, and gets none. `among` picks the runs.
    """
    study = archive.study
    points = range(len(study.points))
    values_read = 2 * len(points) * archive.runs * len(archive.outcomes)
    if (
        len(points) > _MOST_POINTS_IN_PAIRS
        or values_read > _MOST_VALUES_READ
        or study.fit
        or study.search
        or (study.forecast and len(study.chosen) > 1)
    ):
        return {}
    described = {}
    for point, baseline in permutations(points, 2):
        table = paired_difference(archive, {"point": point, **among}, {"point": baseline, **among})
        rows = [row for row in table.to_dict("records") if "[" not in row["outcome"]]  # strata have their figures
        labels = [with_unit(row["outcome"], study.layout.units) for row in rows]
        described[f"{point} {baseline}"] = dict(zip(labels, map(_describe, rows), strict=True))
    return described


def _describe(row: dict[str, object]) -> str:
    """With draws, the interval of the mean would hide their uncertainty, which more replicates do not shrink."""
    cells = rounded_row(row)
    names = ("q50", "q025", "q975") if "q50" in cells else ("difference", "low", "high")
    middle, low, high = (cells[name] for name in names)
    return middle if low == high else f"{middle} ({low} to {high})"


def differences_figure(archive: Archive) -> Spec | None:
    """Draw each scenario less the first, with the uncertainty of the draws, for the outcomes in which they differ."""
    study = archive.study
    points = range(1, len(study.points))
    if not study.draws or study.search or not 0 < len(points) <= _MOST_SCENARIOS:
        return None
    tables = [paired_difference(archive, {"point": point}, {"point": 0}).set_index("outcome") for point in points]
    changed = [name for name in tables[0].index if any(table["se"][name] > 0 for table in tables)]
    panels = []
    for name in [name for name in changed if name != LOG_LIKELIHOOD][:_MOST_PANELS]:
        fields = {statistic: [table[statistic][name] for table in tables] for statistic in ("q025", "q50", "q975")}
        fields["point"] = [study.points.label(point) for point in points]
        title = f"change in {with_unit(name, study.layout.units)}"
        y = label_axis("point", None, labelLimit=320)
        spread = {"x": numeric_axis("q025", title, axis=COMPACT_AXIS), "x2": {"field": "q975"}, "y": y}
        median = {"x": numeric_axis("q50", title, axis=COMPACT_AXIS), "y": y}
        layers = [
            {"mark": {"type": "rule", "color": BLUE, "strokeWidth": 2}, "encoding": spread},
            {"mark": {"type": "circle", "color": BLUE, "size": 70, "opacity": 1}, "encoding": median},
        ]
        size = {"width": 400, "height": {"step": 22}}
        panels.append({"description": title, "data": {"values": records(fields)}, "layer": layers, **size})
    if not panels:
        return None
    subtitle = "The median and 95% of the paired differences, which carry the uncertainty of the draws."
    return figure(f"Against {study.points.label(0)}", subtitle, {"concat": panels, "columns": 1})
