"""Reading [fit.targets]."""

import re
from collections.abc import Mapping
from datetime import date

from msgspec import Struct

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.dates import as_given_day
from hpcepi.inputs.toml import Section
from hpcepi.models.layout import choose_cell

MOST_TARGETS = 200


class Measured(Struct, frozen=True):
    """One run's outcome, with a normal error. It is part of a study's manifest."""

    value: float
    sd: float


def read_targets(fit: Section, outcomes: list[str], start: date | None, *, may_be_exact: bool) -> dict[str, Measured]:
    """Return them in the order of their names. If they `may_be_exact`, an sd can be 0."""
    if "targets" not in fit:
        return {}
    table = fit.section("targets")
    if not 0 < len(list(table)) <= MOST_TARGETS:
        raise InputError(
            f"[fit.targets]: it must name from 1 to {MOST_TARGETS} outcomes, each as in "
            "attack = { value = 0.62, sd = 0.03 }."
        )
    targets = {}
    for written in table:
        with table.at(written):
            if written in ("budget", "effort", "method", "priors") and written not in outcomes:
                raise InputError("it is a key of [fit]. Move the line under that heading.")
            if written not in outcomes and re.search(r"[*/()]|\s[+-]\s", written.partition("[")[0]):
                raise InputError("a target is no expression. Make that an outcome of the model, and name it here.")
            name = choose_cell(written, outcomes, "the model has no such outcome")
            if name in targets:
                raise InputError(f"{name} has a target already. Keep one.")
            if not isinstance(table[written], Mapping):
                raise InputError("give what was measured and its error, as in { value = 0.62, sd = 0.03 }.")
        entry = table.section(written, ("value", "sd"))
        value = entry.get("value", lambda given: values.number(as_given_day(given, start)))
        sd = entry.get("sd", lambda given: values.within(values.number(given), 0, None))
        if "%" in str(entry["sd"]) and "%" not in str(entry["value"]):
            raise InputError(f"{entry.place('sd')}: it is in the outcome's unit, and no share of it. Give a number.")
        if sd == 0 and not may_be_exact:
            raise InputError(
                f"{entry.place('sd')}: it can be 0 only with a `budget`, and for an outcome in which chance plays a "
                "part. Give the error of the measurement."
            )
        targets[name] = Measured(value, sd)
    return dict(sorted(targets.items()))
