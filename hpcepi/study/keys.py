"""Where the keys of a study file belong.

In TOML a line belongs to the table above it. So `seed = 7` at the end of a file lands in whichever table comes last.
A "setting" here is a key such as `seed`, whose name hpcepi fixes, and not a name that the user chooses.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from hpcepi.data.spec import DATA_KEYS
from hpcepi.design.sampling import SAMPLE_KEYS
from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section, nested_values, part_of
from hpcepi.methods.fitting.table import fit_keys
from hpcepi.methods.precision import PrecisionLadder
from hpcepi.models.toml.parse.keys import KEYS as MODEL_KEYS
from hpcepi.models.toml.parse.keys import PARTS, RECORD_KEYS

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
    "data",
    "fit",
    "draws",
    "files",
    "daily_counts",
)

# A model is free to use the other keys as names.
_SETTINGS_AT_TOP = [key for key in STUDY_KEYS if key not in ("data", "fit", "draws", "files", "daily_counts")]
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
}
_TABLES_WITH_FIXED_KEYS = {
    "record": RECORD_KEYS,
    "sample": SAMPLE_KEYS,
    "precision": PrecisionLadder.keys,
    "model": MODEL_KEYS,
    "data": DATA_KEYS,
    "fit": fit_keys(),
}
_PARTS_OF_MODEL = (*PARTS, "units")  # the user names their keys
_PATH = re.compile(r".*results/\S+|.*\.(csv|h5)")
_NEVER_NAMES = ("replicates", "trajectories")  # of parameters or outcomes
_LIKELY_PARAMETER_NAMES = ("days", "step", "method")


class _Line(NamedTuple):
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


def refuse_misplaced(top: Section) -> None:
    """Raise InputError for a setting that stands where it can mean nothing, whatever the model."""
    for name, known_keys in _TABLES_WITH_FIXED_KEYS.items():
        for line in _settings_in(part_of(top, name), f"[{name}]"):
            if not values.match(line.key, known_keys):
                raise line.error()

    _refuse_misplaced_draws(top)
    _refuse_misplaced_in_fit(top)

    model = part_of(top, "model")
    for part in _PARTS_OF_MODEL:
        for line in _settings_in(part_of(model, part), f"[model.{part}]"):
            if not _could_be_entry_of(part, line):
                raise line.error()

    takes_only_numbers = isinstance(model, Mapping)  # as every TOML model does
    for line in _settings_in(part_of(top, "parameters"), "[parameters]"):
        if line.key in _NEVER_NAMES:
            raise line.error()
        if takes_only_numbers and not _is_number(line.value):
            raise line.error()


def _refuse_misplaced_draws(top: Section) -> None:
    model = part_of(top, "model")
    if not isinstance(model, str | Mapping) or ".py" in str(model).casefold():  # its parameters may be any text
        return
    for name in top:
        for draws in nested_values(top[name], "draws"):
            if isinstance(draws, str) and _PATH.fullmatch(draws):
                raise InputError(f"[{name}] draws: it does not belong here. Move the line {_WHERE_TO_MOVE['seed']}.")


def _refuse_misplaced_in_fit(top: Section) -> None:
    fit = part_of(top, "fit")
    for key in ("particles", "floor"):
        if part_of(fit, key) is not None:
            raise InputError(f"[fit] {key}: it does not belong here. Move the line under [data].")
    priors = part_of(fit, "priors")
    for key in ("method", "profile", "effort"):
        if (given := part_of(priors, key)) is not None and "(" not in str(given):
            raise InputError(f"[fit.priors] {key}: it is no prior. Move the line up, under [fit].")


def refuse_days_at_top(content: Mapping[str, object]) -> None:
    if part_of(content, "days") is not None:
        raise InputError(
            "days: it belongs under [model], also where the model has a file of its own. A built-in model may have a "
            "parameter of that name."
        )


def refuse_settings_as_parameters(top: Section, parameters: Collection[str]) -> None:
    """Raise InputError for a setting that stands among parameters, unless the model has a parameter of that name."""
    for line in _settings_among_parameters(top):
        if values.match(line.key, parameters):
            continue
        if not _may_be_meant_as_parameter(line):  # if it may, "no such parameter" is the better message
            raise line.error()


def _could_be_entry_of(part: str, line: _Line) -> bool:
    """Tell whether the line could be a flow, a compartment or the like that happens to be named like a setting."""
    if part in ("flows", "moves", "events", "inputs", "switches", "noise"):
        return isinstance(line.value, Mapping)
    if part == "strata":
        return isinstance(line.value, Mapping | list)
    if part == "units":
        return isinstance(line.value, str)
    if isinstance(line.value, bool):
        return False
    if part in ("compartments", "values"):
        return line.key != "stop_when"
    return line.key not in _NEVER_NAMES


def _may_be_meant_as_parameter(line: _Line) -> bool:
    if line.key not in _LIKELY_PARAMETER_NAMES:
        return False
    if line.heading == "[sweep]":  # nobody sweeps over a single value
        return isinstance(line.value, list | Mapping)
    return True


def _is_number(given: object) -> bool:
    try:
        values.number(given)
    except InputError:
        return False
    return True


def _settings_among_parameters(top: Section) -> Iterator[_Line]:
    yield from _settings_in(part_of(top, "parameters"), "[parameters]")
    yield from _settings_in(part_of(top, "sweep"), "[sweep]")
    cases = part_of(top, "cases")
    if isinstance(cases, list):
        for number, case in enumerate(cases, 1):
            yield from _settings_in(case, f"[[cases]] number {number}:")


def _settings_in(table: object, heading: str) -> Iterator[_Line]:
    if isinstance(table, Mapping):
        for key, value in table.items():
            if isinstance(key, str) and values.match(key, _WHERE_TO_MOVE):
                yield _Line(heading, key, value)
