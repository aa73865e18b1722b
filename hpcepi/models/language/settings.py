"""The numbers that follow from a point's parameters alone, such as first sizes. They are checked before any run."""

import math
from functools import lru_cache
from typing import NamedTuple

from hpcepi.errors import InputError
from hpcepi.inputs.values import show
from hpcepi.models.interface import MOST_DAYS, MOST_PEOPLE, Values
from hpcepi.models.language.description import Description
from hpcepi.models.language.evaluation import evaluate, value_of
from hpcepi.models.language.program import CONSTANTS
from hpcepi.models.language.syntax import Node
from hpcepi.models.language.writer import Scope, Writer

_MOST_STEPS_A_DAY = 100_000
_SHORTEST_STAY = 1e-9
_STEP_TOLERANCE = 1e-3  # so that 0.333 serves for a third
_POINTS_REMEMBERED = 4096


class _Rule(NamedTuple):
    """An expression of parameters alone, and what its value must be."""

    place: str
    expression: Node
    least: float = 0
    most: float = math.inf
    is_whole: bool = False


class PointSettings(NamedTuple):
    last_day: int
    has_noise: bool


class Settings:
    def __init__(self, model: Description) -> None:
        self._names = sorted(model.parameters)
        self._rules = _list_rules(model)
        self._days_of_outcomes = _list_days_of_outcomes(model)
        for place, days in self._days_of_outcomes:
            self._rules |= {day: _Rule(place, day, most=MOST_DAYS, is_whole=True) for day in days}
        self._volatilities = [("sigma", name) for name in model.noise]

        writer = Writer()
        writer.begin(CONSTANTS)
        expressions = [rule.expression for rule in self._rules.values()]
        on_day_0: Scope = {"t": 0.0} | {name: name for name in self._names}
        scope = writer.define(model.definitions, model.definitions.needed_by(expressions), on_day_0)
        self._results = {key: writer.value(rule.expression, scope) for key, rule in self._rules.items()}
        self._instructions = writer.stages[CONSTANTS]

        # Most points of a design differ only in parameters that no setting reads.
        names_read = set().union(*map(model.definitions.names_read, expressions))
        self._names_read = sorted(names_read & model.parameters)
        self._of_values = lru_cache(_POINTS_REMEMBERED)(self._work_out)

    def at(self, point: Values) -> PointSettings:
        """Raises InputError if a parameter has no value, or if a setting makes no sense."""
        for name in self._names:
            if point[name] is None:
                raise InputError(f"{name} has no value here. Give it one under [parameters].")
        return self._of_values(tuple(point[name] for name in self._names_read))

    def _work_out(self, values: tuple[float, ...]) -> PointSettings:
        cells = dict(zip(self._names_read, map(float, values), strict=True))
        evaluate(self._instructions, cells)
        found = {key: value_of(result, cells) for key, result in self._results.items()}
        for key, rule in self._rules.items():
            _check(rule, found[key])
        for place, days in self._days_of_outcomes:
            _check_days(place, [round(found[day]) for day in days], last_day=round(found["days"]))

        step = found["step"]
        steps_a_day = round(1 / step)
        if abs(steps_a_day * step - 1) > _STEP_TOLERANCE:
            raise InputError(f'[model] step: {show(step)} does not divide a day. Write "1 / {steps_a_day}".')
        return PointSettings(last_day=round(found["days"]), has_noise=any(found[key] for key in self._volatilities))


def _list_rules(model: Description) -> dict[object, _Rule]:
    rules: dict[object, _Rule] = {}
    for name in model.definitions.needed_by(model.expressions()):
        if name in model.derived:
            rules["derived", name] = _Rule(f"[parameters] {name}", Node("name", name), least=-math.inf)
    rules["days"] = _Rule("[model] days", model.days, least=1, most=MOST_DAYS, is_whole=True)
    rules["step"] = _Rule("[model] step", model.step, least=1 / _MOST_STEPS_A_DAY, most=1)
    counts_whole_people = model.method != "ode"
    for name, size in model.compartments.items():
        place = f"[model.compartments] {name}"
        rules["size", name] = _Rule(place, size, most=MOST_PEOPLE, is_whole=counts_whole_people)
    for name, noise in model.noise.items():
        rules["mean", name] = _Rule(f"the noisy parameter {name}", Node("name", name))
        rules["sigma", name] = _Rule(f"[model.noise] {name} sigma", noise.sigma)
        rules["nu", name] = _Rule(f"[model.noise] {name} nu", noise.nu)
    for name, flow in model.flows.items():
        if flow.mean and _needs_only_parameters(flow.mean, model):
            rules["stay", name] = _Rule(f"[model.flows] {name} stay mean", flow.mean, least=_SHORTEST_STAY)
    return rules


def _list_days_of_outcomes(model: Description) -> list[tuple[str, list[Node]]]:
    """For each at(…) and each total(…) over a span, its place and its days."""
    found = []
    for name, outcome in model.outcomes.items():
        for node in outcome.walk():
            if node.kind == "aggregate" and len(node.operands) > 1:
                found.append((f"[model.outcomes] {name}, a day of {node.word}(…)", list(node.operands[1:])))
    return found


def _check_days(place: str, days: list[int], last_day: int) -> None:
    if days != sorted(days):
        raise InputError(f"{place}: the span from day {days[0]} to day {days[1]} runs backwards. Swap the two.")
    if days[-1] > last_day:
        raise InputError(
            f"{place}: day {days[-1]} lies after the last day, {last_day}. Choose an earlier one, or raise days."
        )


def _needs_only_parameters(expression: Node, model: Description) -> bool:
    names = model.definitions.names_read(expression)
    return all(name in model.parameters or name in model.definitions for name in names)


def _check(rule: _Rule, value: float) -> None:
    if not (math.isfinite(value) and rule.least <= value <= rule.most):
        allowed = f"{rule.least:g} or more" if rule.least > -math.inf else "a finite number"
        if rule.most < math.inf:
            allowed = f"from {rule.least:g} to {rule.most:,}"
        raise InputError(f"{rule.place}: it comes to {show(value)}, and must be {allowed}.")
    rounding = 1e-9 + 1e-14 * value
    if rule.is_whole and abs(value - round(value)) > rounding:
        raise InputError(f"{rule.place}: it comes to {show(value)}, and must be whole. Put round(…) around it.")
