"""The differences between pairs of points, for the table under two points that are laid over each other."""

from collections.abc import Mapping
from itertools import permutations

from hpcepi.report.rounding import rounded_row
from hpcepi.results.archive import Archive
from hpcepi.results.difference import paired_difference
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import with_unit

_MOST_POINTS = 10
_MOST_VALUES_READ = 200_000_000


def describe_differences(archive: Archive, among: Mapping[str, object]) -> dict[str, dict[str, str]]:
    """Return text such as "-3,686 (-3,736 to -3,636)", by "POINT BASELINE" and by the label of an outcome.

    A larger study has too many pairs, and gets none. `among` picks the runs.
    """
    study = archive.study
    points = range(len(study.points))
    values_read = 2 * len(points) * archive.runs * len(archive.outcomes)
    if len(points) > _MOST_POINTS or values_read > _MOST_VALUES_READ or study.fit:
        return {}
    described = {}
    for point, baseline in permutations(points, 2):
        table = paired_difference(archive, {"point": point, **among}, {"point": baseline, **among})
        rows = [row for row in table.to_dict("records") if "[" not in row["outcome"]]  # strata have their figures
        labels = [with_unit(row["outcome"], study.layout.units) for row in rows]
        described[f"{point} {baseline}"] = dict(zip(labels, map(_describe, rows), strict=True))
    return described


def end_of_heading(study: Study) -> str:
    """What follows "point 1 minus point 0" above the differences."""
    return ": median (95% of the paired differences)" if study.draws else ": mean (its 95% interval)"


def _describe(row: dict[str, object]) -> str:
    """With draws, the interval of the mean would hide their uncertainty, which more replicates do not shrink."""
    cells = rounded_row(row)
    names = ("q50", "q025", "q975") if "q50" in cells else ("difference", "low", "high")
    middle, low, high = (cells[name] for name in names)
    return middle if low == high else f"{middle} ({low} to {high})"
