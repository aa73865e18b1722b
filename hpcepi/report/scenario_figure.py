"""What each scenario changes, with the uncertainty of the draws."""

from hpcepi.inference.diagnostics import LOG_LIKELIHOOD
from hpcepi.report.strata_figures import label_axis
from hpcepi.results.archive import Archive
from hpcepi.results.difference import paired_difference
from hpcepi.summaries.charts import BLUE, COMPACT_AXIS, Spec, figure, numeric_axis, records, with_unit

_MOST_POINTS = 12
_MOST_PANELS = 8


def differences_figure(archive: Archive) -> Spec | None:
    """Each point less the first, for the outcomes in which they differ."""
    study = archive.study
    points = range(1, len(study.points))
    if not study.draws or not 0 < len(points) <= _MOST_POINTS:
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
