"""Cases, sweeps and other factors, crossed into numbered points."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from hpcepi.errors import InputError, describe_exception, located
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import Model, Parameter
from hpcepi.study.spec import Points

MOST_POINTS = 1_000_000


@dataclass
class Factor:
    """Settings that vary together. The points of a study are every combination of its factors' rows."""

    place: str
    size: int
    columns: dict[str, list[Any]]
    cases: list[str] | None = None
    is_sweep: bool = False
    numbers_rows: bool = False
    doubt_of_last_row: str = ""  # why it seems to be a spreadsheet's total


@dataclass
class Settings:
    """The parameters of a model, and the values that they have before a design varies them."""

    model: Model
    problem: str  # what to say of an unknown name
    file: str  # of a user's model
    base: dict[str, Any]
    pinned: set[str] = field(default_factory=set)  # by --set

    def section(self, parent: Section, key: str) -> Section:
        return parent.section(key, self.model.parameters, self.problem)

    def read(self, section: Section) -> dict[str, Any]:
        parameters = self.model.parameters
        return {name: section.get(name, parameters[name].convert) for name in section if name in parameters}

    def from_rows(self, place: str, rows: list[dict[str, Any]], cases: list[str] | None) -> Factor:
        names = dict.fromkeys(name for row in rows for name in row if name not in self.pinned)
        return Factor(
            place, len(rows), {name: [row.get(name, self.base[name]) for row in rows] for name in names}, cases
        )


def check_size(points: int) -> None:
    if points > MOST_POINTS:
        shown = f"{points:,}" if points < 10**18 else "more than 10^18"
        raise InputError(f"this gives {shown} points, and the limit is {MOST_POINTS:,}. Use coarser steps or [sample].")


def read_cases(top: Section, settings: Settings) -> list[Factor]:
    if "cases" not in top:
        return []
    if not isinstance(top["cases"], list | tuple) or not top["cases"]:
        raise InputError("cases: write each case as a table under [[cases]], with two brackets.")
    rows = {}
    for number, content in enumerate(top["cases"], 1):
        case = Section(content, f"[[cases]] number {number}:", ["name", *settings.model.parameters], settings.problem)
        name = case.get("name", lambda given: values.show(given) if isinstance(given, int) else values.text(given))
        if not name or name in rows:
            raise InputError(f'{case.place("name")}: "{name}" is empty or used twice. Give each case its own name.')
        rows[name] = settings.read(case)
    return [settings.from_rows("[[cases]]", list(rows.values()), list(rows))]


def read_sweep(top: Section, settings: Settings) -> list[Factor]:
    sweep = settings.section(top, "sweep")
    names = [name for name in sweep if name not in settings.pinned]
    parameters = settings.model.parameters
    spans = {name: _span(sweep, name, parameters[name].unit) for name in names if isinstance(sweep[name], Mapping)}
    lists = {name: sweep.get(name, _listed) for name in names if name not in spans}
    with located("[sweep]"):  # before any range is spelled out
        check_size(math.prod([*(count for _, _, count in spans.values()), *map(len, lists.values())]))
    for name, (start, step, count) in spans.items():
        lists[name] = [str(start + j * step) for j in range(count)]
    factors = []
    for name in names:
        with sweep.at(name):
            column = _distinct(parameters[name], lists[name])
        factors.append(Factor(sweep.name, len(column), {name: column}, is_sweep=True))
    return factors


def _listed(given: object) -> list[Any]:
    if isinstance(given, str | int | float) or not (items := values.items(given)):
        raise InputError("expected a list such as [0, 0.1], or { start = 0, stop = 1, step = 0.1 }.")
    return items


def _span(sweep: Section, name: str, unit: str) -> tuple[Decimal, Decimal, int]:
    def exact(given: object) -> Decimal:
        return values.decimal(values.in_unit(given, unit))

    span = sweep.section(name, ("start", "stop", "step"))
    start, stop, step = (span.get(key, exact) for key in ("start", "stop", "step"))
    if step == 0 or (stop - start) * step < 0:
        raise InputError(f"{span.place('step')}: {step} never leads from {start} to {stop}. Change it.")
    return start, step, int((stop - start) / step) + 1


def _distinct(parameter: Parameter, given: list[Any]) -> list[Any]:
    column: dict[Any, None] = {}
    for item in given:
        if (value := parameter.convert(item)) in column:
            raise InputError(f"{values.describe(value)} is listed twice. Keep one.")
        column[value] = None
    return list(column)


def cross(factors: list[Factor], settings: Settings) -> Points:
    """The first factor changes most slowly."""
    total = math.prod(factor.size for factor in factors)
    with located(" × ".join(dict.fromkeys(factor.place for factor in factors))):
        check_size(total)
    varied: dict[str, list[Any]] = {}
    places: dict[str, str] = {}
    cases, rows, run = None, [0] * total, total
    for factor in factors:
        run //= factor.size
        picks = [point // run % factor.size for point in range(total)]
        for name, column in factor.columns.items():
            if name in varied:
                raise InputError(f"{factor.place} {name}: {places[name]} varies it too. Keep one of them.")
            varied[name], places[name] = [column[pick] for pick in picks], factor.place
        if factor.cases:
            if cases:
                raise InputError(f"{factor.place}: [[cases]] names the cases too. Drop it, or the case column.")
            cases = [factor.cases[pick] for pick in picks]
        if factor.numbers_rows:
            rows = picks
    fixed = {name: value for name, value in settings.base.items() if name not in varied}
    swept = [name for factor in factors if factor.is_sweep for name in factor.columns]
    points = Points(fixed, varied, cases, [], [], rows, swept)
    for point in range(total):
        _admit(points, point, settings)
    return points


def _admit(points: Points, point: int, settings: Settings) -> None:
    p, model = points.values(point), settings.model
    try:
        model.check(p)
        points.deterministic.append(bool(model.is_deterministic(p)))
    except Exception as error:
        problem = describe_exception(error, settings.file)
        raise InputError(f"{points.label(point)}: {problem}" if points.varied else problem) from None
    points.keys.append(point_key(p, stream_defaults(model)))


def stream_defaults(model: Model) -> Mapping[str, Parameter]:
    """The parameters whose default value is left out of a point's key."""
    return model.parameters if model.has_defaults else {}


def point_key(p: Mapping[str, Any], defaults: Mapping[str, Parameter]) -> str:
    chosen = {name: value for name, value in p.items() if name not in defaults or value != defaults[name].default}
    return hashlib.sha256(json.dumps(sorted(chosen.items())).encode()).hexdigest()[:32]
