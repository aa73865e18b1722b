"""The keys of the [model] table."""

from hpcepi.inputs.toml import Section

PARTS = ("strata", "inputs", "compartments", "flows", "moves", "events", "switches", "noise", "values", "outcomes")
KEYS = ("method", "start", "days", "step", "stop_when", "max_events", *PARTS, "units")
RECORD_KEYS = ("days", "trajectories", "by", "series")


def part_of_model(table: Section, key: str, known: list[str] | None = None) -> Section:
    """Return a table such as [model.flows], or an empty one."""
    content = table[key] if key in table else {}  # noqa: SIM401 - a Section's `get` converts
    return Section(content, f"[model.{key}]", known)
