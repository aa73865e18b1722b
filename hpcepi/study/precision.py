"""Reading the table [precision] of a study file."""

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.study.keys import PRECISION_KEYS
from hpcepi.study.spec import MOST_REPLICATES, Layout, Precision
from hpcepi.study.stratified import choose_cell

_USUAL_MAX_REPLICATES = 100_000


def read_precision(top: Section, layout: Layout, replicates: int) -> Precision | None:
    """None if the study has no such table."""
    if "precision" not in top:
        return None
    section = top.section("precision", PRECISION_KEYS)
    half_width = section.get("half_width", values.number)
    if half_width <= 0:
        raise InputError(f"[precision] half_width: must be above 0, not {values.show(half_width)}.")
    default = max(replicates, _USUAL_MAX_REPLICATES)
    max_replicates = section.whole("max_replicates", 1, MOST_REPLICATES, default)
    outcome = section.get("outcome", lambda given: choose_cell(given, layout.outcomes))
    return Precision(outcome, half_width, max_replicates)
