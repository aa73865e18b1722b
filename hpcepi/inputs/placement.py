"""Where the keys of a study file belong.

In TOML a line belongs to the table above it. So `seed = 7` at the end of a file lands in whichever table comes last.
A "setting" here is a key such as `seed`, whose name hpcepi fixes, and not a name that the user chooses.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section, nested_values, part_of

# A function that takes any argument still gets none of these names.
NEVER_ARGUMENTS = (
    "model",
    "replicates",
    "seed",
    "common_random_numbers",
    "reference",
    "parameters",
    "sweep",
    "cases",
    "record",
    "points",
    "sample",
    "precision",
    "data",
    "fit",
    "draws",
    "files",
    "daily_counts",
)

STUDY_KEYS = (*NEVER_ARGUMENTS, "filter", "forecast", "search", "start", "time_series", "days_a_step")
RECORD_KEYS = ("days", "trajectories", "by", "series")
TABLES_OF_PARAMETERS = ("parameters", "sweep", "cases")
# A model is free to use the other keys as names.
_SETTINGS_AT_TOP = [key for key in NEVER_ARGUMENTS if key not in ("data", "fit", "draws", "files", "daily_counts")]
# For each setting, the end of the sentence "Move the line …".
_WHERE_TO_MOVE = {
    **dict.fromkeys(_SETTINGS_AT_TOP, "to the top of the study file, above the first [table]"),
    "method": "under [model]",
    "step": "under [model]",
    "stop_when": "under [model]",
    "max_events": "under [model]",
    "days": "under [model], or under [record] for the days to keep",
    "trajectories": "under [record]",
    "half_width": "under [precision]",
    "max_replicates": "under [precision]",
    "continue_from": "under [fit]",
}

_PATH = re.compile(r".*results/\S+|.*\.(csv|h5)")
NEVER_NAMES = ("replicates", "trajectories")  # of parameters or outcomes


class SettingLine(NamedTuple):
    """A line whose key is named like a setting."""

    heading: str  # of the table that it stands in
    key: str
    value: object

    def error(self) -> InputError:
        advice = moving_advice(self.key)
        return InputError(f"{self.heading} {self.key}: it is a setting, and does not belong here. {advice}")


def moving_advice(key: str) -> str:
    """Return a sentence that says where a setting of this name belongs, or "" if there is no such setting."""
    setting = values.match(key, _WHERE_TO_MOVE)
    if setting is None:
        return ""
    return f"Move the line {_WHERE_TO_MOVE[setting]}."


def settings_in(table: object, heading: str) -> Iterator[SettingLine]:
    if isinstance(table, Mapping):
        for key, value in table.items():
            if isinstance(key, str) and values.match(key, _WHERE_TO_MOVE):
                yield SettingLine(heading, key, value)


def refuse_unknown_settings(top: Section, name: str, known_keys: Collection[str]) -> None:
    """Raise InputError for a setting that stands in this table, although it belongs in another."""
    tables = part_of(top, name)
    for table in tables if isinstance(tables, list) else [tables]:
        for line in settings_in(table, f"[{name}]"):
            if not values.match(line.key, known_keys):
                raise line.error()


def refuse_misplaced_draws(top: Section, tables: Iterable[str]) -> None:
    for name in tables:
        for draws in nested_values(part_of(top, name), "draws"):
            if isinstance(draws, str) and _PATH.fullmatch(draws):
                raise InputError(f"[{name}] draws: it does not belong here. Move the line {_WHERE_TO_MOVE['seed']}.")
