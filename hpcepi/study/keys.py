"""Where the keys of a study file belong.

In TOML a line belongs to the table above it. So `seed = 7` at the end of a file lands in whichever table comes last.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.compartmental.description import KEYS as MODEL_KEYS

STUDY_KEYS = (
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
)
RECORD_KEYS = ("days", "trajectories")
SAMPLE_KEYS = ("method", "points", "ranges")
PRECISION_KEYS = ("outcome", "half_width", "max_replicates")

_HOMES = {
    **dict.fromkeys(STUDY_KEYS, "to the top of the study file, above the first [table]"),
    **dict.fromkeys(("method", "step", "stop_when", "max_events"), "under [model]"),
    "days": "under [model], or under [record] for the days to keep",
    "trajectories": "under [record]",
    **dict.fromkeys(("half_width", "max_replicates"), "under [precision]"),
}
_FIXED_KEYS = {"record": RECORD_KEYS, "sample": SAMPLE_KEYS, "precision": PRECISION_KEYS, "model": MODEL_KEYS}
_NEVER_NAMES = ("replicates", "trajectories")  # of parameters or outcomes


class _Line(NamedTuple):
    table: str
    key: str
    value: object

    def error(self) -> InputError:
        return InputError(
            f"{self.table} {self.key}: it is a setting, and does not belong here. {moving_advice(self.key)}"
        )


# Whether a line that is named like a setting could also be an entry of this part of [model].
_PARTS_OF_MODEL: dict[str, Callable[[_Line], bool]] = {
    **dict.fromkeys(("flows", "switches", "noise"), lambda line: isinstance(line.value, Mapping)),
    "units": lambda line: isinstance(line.value, str),
    "compartments": lambda line: line.key != "stop_when" and not isinstance(line.value, bool),
    "outcomes": lambda line: line.key not in _NEVER_NAMES and not isinstance(line.value, bool),
}


def moving_advice(key: str) -> str:
    """Where a setting of this name belongs, or nothing if there is no such setting."""
    setting = values.match(key, _HOMES)
    return f"Move the line {_HOMES[setting]}." if setting else ""


def refuse_misplaced(top: Section) -> None:
    """Refuse settings that stand where they can mean nothing, whatever the model."""
    for name, known in _FIXED_KEYS.items():
        for line in _settings_in(part_of(top, name), f"[{name}]"):
            if not values.match(line.key, known):
                raise line.error()
    model = part_of(top, "model")
    for name, could_belong in _PARTS_OF_MODEL.items():
        for line in _settings_in(part_of(model, name), f"[model.{name}]"):
            if not could_belong(line):
                raise line.error()
    takes_only_numbers = isinstance(model, Mapping)
    for line in _settings_in(part_of(top, "parameters"), "[parameters]"):
        if line.key in _NEVER_NAMES or (takes_only_numbers and not _is_number(line.value)):
            raise line.error()


def refuse_settings_as_parameters(top: Section, parameters: Collection[str]) -> None:
    """Refuse settings that stand among parameters, unless the model has a parameter of that name."""
    lines = [*_settings_in(part_of(top, "parameters"), "[parameters]"), *_settings_in(part_of(top, "sweep"), "[sweep]")]
    cases = part_of(top, "cases")
    for number, case in enumerate(cases if isinstance(cases, list) else (), 1):
        lines += _settings_in(case, f"[[cases]] number {number}:")
    for line in lines:
        is_lone_value_in_sweep = line.table == "[sweep]" and not isinstance(line.value, list | Mapping)
        may_be_meant_as_parameter = line.key in ("days", "step", "method") and not is_lone_value_in_sweep
        if not may_be_meant_as_parameter and not values.match(line.key, parameters):
            raise line.error()


def _is_number(given: object) -> bool:
    try:
        values.number(given)
    except InputError:
        return False
    return True


def part_of(table: object, name: str) -> object:
    """The value of this key, however it is spelled, in a table that has not been checked yet. None if there is none."""
    if isinstance(table, Section | Mapping):
        for key in table:
            if isinstance(key, str) and values.match(key, [name]):
                return table[key]
    return None


def _settings_in(table: object, heading: str) -> Iterator[_Line]:
    if isinstance(table, Mapping):
        for key, value in table.items():
            if isinstance(key, str) and moving_advice(key):
                yield _Line(heading, key, value)
