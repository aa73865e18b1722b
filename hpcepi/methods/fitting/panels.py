"""The small panels of which the figures of a fit are made."""

from hpcepi.methods.fitting.method import Fit
from hpcepi.summaries.charts import COMPACT_AXIS, Spec, numeric_axis

MOST_PANELS = 24

PANEL = {"width": 220, "height": 130}
HEIGHT = {"height": "log_likelihood"}


def panel_axis(field: str, title: str | None, **scale: object) -> Spec:
    return numeric_axis(field, title, scale={"zero": False, **scale}, axis=COMPACT_AXIS)


def in_rows(panels: list[Spec]) -> Spec:
    return {"concat": panels, "columns": 3}


def headings_of(settings: Fit) -> dict[str, str]:
    """A parameter's name may hold a point, which Vega-Lite would take apart. So its field goes by its place."""
    return {f"p{at}": name for at, name in enumerate(settings.priors)} | HEIGHT
