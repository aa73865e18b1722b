"""[sweep]: a list or a range of values for each of some parameters."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from hpcepi.design.factors import Baseline, Factor, check_size
from hpcepi.design.parameters import Parameter
from hpcepi.errors import InputError, located
from hpcepi.inputs import values
from hpcepi.inputs.dates import is_date
from hpcepi.inputs.toml import Section


class _Steps(NamedTuple):
    """Evenly spaced values. They are exact decimals, so that three steps of 0.1 come to 0.3."""

    start: Decimal
    step: Decimal
    size: int

    def spelled_out(self) -> list[str]:
        return [str(self.start + index * self.step) for index in range(self.size)]


def read_sweep(top: Section, baseline: Baseline) -> list[Factor]:
    """Return a factor for each swept parameter that is not pinned, in the order of the study file."""
    sweep = baseline.parameter_table(top, "sweep")
    parameters = baseline.model.parameters
    names = [name for name in sweep if name not in baseline.pinned]

    steps = {}
    for name in names:
        if isinstance(sweep[name], Mapping):
            steps[name] = _read_steps(sweep, name, parameters[name])
    lists = {name: sweep.get(name, _read_list) for name in names if name not in steps}

    # The size is checked before any range is spelled out, since a range may be vast.
    sizes = [spaced.size for spaced in steps.values()]
    sizes += [len(listed) for listed in lists.values()]
    with located("[sweep]"):
        check_size(math.prod(sizes))

    factors = []
    for name in names:
        given = steps[name].spelled_out() if name in steps else lists[name]
        with sweep.at(name):
            column = _distinct_values(parameters[name], given)
        factor = Factor(place=sweep.name, size=len(column), columns={name: column}, is_sweep=True)
        factors.append(factor)
    return factors


def _read_list(given: object) -> list[Any]:
    is_single_value = isinstance(given, str | int | float)
    items = [] if is_single_value else values.items(given)
    if not items:
        raise InputError("expected a list such as [0, 0.1], or { start = 0, stop = 1, step = 0.1 }.")
    return items


def _read_steps(sweep: Section, name: str, parameter: Parameter) -> _Steps:
    """Read `name = { start = …, stop = …, step = … }`. The stop is included if a step lands on it."""

    def exact(given: object) -> Decimal:
        return values.decimal(parameter.convert(given) if is_date(given) else values.in_unit(given, parameter.unit))

    table = sweep.section(name, ("start", "stop", "step"))
    start = table.get("start", exact)
    stop = table.get("stop", exact)
    step = table.get("step", exact)
    distance = stop - start
    if step == 0 or distance * step < 0:
        raise InputError(f"{table.place('step')}: {step} never leads from {start} to {stop}. Change it.")
    return _Steps(start, step, size=int(distance / step) + 1)


def _distinct_values(parameter: Parameter, given: list[Any]) -> list[Any]:
    """Check each item as a value of the parameter. Raises InputError if two come to the same."""
    column = []
    seen = set()
    for item in given:
        value = parameter.convert(item)
        if value in seen:
            raise InputError(f"{values.describe(value)} is listed twice. Keep one.")
        seen.add(value)
        column.append(value)
    return column
