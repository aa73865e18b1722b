"""Refusing a study's settings that stand in the wrong table, whatever its model."""

from collections.abc import Collection, Iterator, Mapping

from hpcepi.data.forecasts.table import FORECAST_KEYS
from hpcepi.data.keys import DATA_KEYS, FILTER_KEYS
from hpcepi.design.sampling import SAMPLE_KEYS
from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.placement import (
    NEVER_NAMES,
    RECORD_KEYS,
    TABLES_OF_PARAMETERS,
    SettingLine,
    refuse_misplaced_draws,
    refuse_unknown_settings,
    settings_in,
)
from hpcepi.inputs.toml import Section, part_of
from hpcepi.methods.fitting.table import fit_keys
from hpcepi.methods.precision import PrecisionLadder
from hpcepi.methods.search.table import SEARCH_KEYS

_TABLES_WITH_FIXED_KEYS = {
    "record": RECORD_KEYS,
    "sample": SAMPLE_KEYS,
    "precision": PrecisionLadder.keys,
    "data": DATA_KEYS,
    "filter": FILTER_KEYS,
    "fit": fit_keys(),
    "forecast": FORECAST_KEYS,
    "search": SEARCH_KEYS,
}
_LIKELY_PARAMETER_NAMES = ("days", "step", "method")


def refuse_misplaced(top: Section) -> None:
    """Raise InputError for a setting that stands where it can mean nothing. Each kind of model looks at the rest."""
    for name, known_keys in _TABLES_WITH_FIXED_KEYS.items():
        refuse_unknown_settings(top, name, known_keys)
    refuse_misplaced_draws(top, [name for name in top if name not in TABLES_OF_PARAMETERS])
    _refuse_misplaced_in_fit(top)
    for line in settings_in(part_of(top, "parameters"), "[parameters]"):
        if line.key in NEVER_NAMES:
            raise line.error()


def _refuse_misplaced_in_fit(top: Section) -> None:
    fit = part_of(top, "fit")
    for key, table in {"particles": "[filter]", "floor": "[data]"}.items():
        if part_of(fit, key) is not None:
            raise InputError(f"[fit] {key}: it does not belong here. Move the line under {table}.")
    priors = part_of(fit, "priors")
    for key in ("method", "profile", "effort", "continue_from", "budget"):
        if (given := part_of(priors, key)) is not None and "(" not in str(given):
            raise InputError(f"[fit.priors] {key}: it is no prior. Move the line up, under [fit].")


def refuse_misplaced_at_top(content: Mapping[str, object]) -> None:
    if part_of(content, "continue_from") is not None:
        raise InputError("continue_from: it does not belong at the top. Move the line under [fit].")
    if part_of(content, "budget") is not None:
        raise InputError("budget: it does not belong at the top. Move the line under [fit] or [search].")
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


def _may_be_meant_as_parameter(line: SettingLine) -> bool:
    if line.key not in _LIKELY_PARAMETER_NAMES:
        return False
    if line.heading == "[sweep]":  # nobody sweeps over a single value
        return isinstance(line.value, list | Mapping)
    return True


def _settings_among_parameters(top: Section) -> Iterator[SettingLine]:
    yield from settings_in(part_of(top, "parameters"), "[parameters]")
    yield from settings_in(part_of(top, "sweep"), "[sweep]")
    cases = part_of(top, "cases")
    if isinstance(cases, list):
        for number, case in enumerate(cases, 1):
            yield from settings_in(case, f"[[cases]] number {number}:")
