"""A described model behind the interface that all models share."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpcepi.errors import InputError, RunError
from hpcepi.inputs.values import show
from hpcepi.jit import bare_kernel
from hpcepi.jit.modules import generated_module
from hpcepi.models.compartmental.description import Description
from hpcepi.models.compartmental.diagnosis import diagnose
from hpcepi.models.compartmental.functions import NAMESPACE
from hpcepi.models.compartmental.program import kernel_source, settings_source
from hpcepi.models.compartmental.syntax import Node
from hpcepi.models.interface import MOST_DAYS, MOST_PEOPLE, Batch, Model, Tables, Values
from hpcepi.rng.cir import transition

_MOST_STEPS_A_DAY = 100_000


class _Setting(NamedTuple):
    """An expression of parameters alone, and what its value must be."""

    place: str
    expression: Node
    least: float = 0
    most: float = math.inf
    whole: bool = False


class CompartmentalModel(Model):
    has_defaults = False  # a file's values are not defaults: a point's stream must not depend on where it is written

    def __init__(self, model: Description) -> None:
        self._model, self._names = model, sorted(model.parameters)
        self.parameters = {name: model.parameter(name) for name in self._names}
        self.outcomes = {name: model.units.get(name, self._unit(node)) for name, node in model.outcomes.items()}
        series = dict.fromkeys(model.compartments, "people") | dict.fromkeys(model.flows, "events a day")
        series |= dict.fromkeys([*model.switches, *model.noise], "")
        self.series = {name: model.units.get(name, unit) for name, unit in series.items()}
        self.daily_counts = list(model.flows)
        self._settings = self._list_settings()
        source = settings_source(model, [setting.expression for setting in self._settings.values()])
        self._work_out = generated_module(source, "settings.py", NAMESPACE).settings

    def _unit(self, outcome: Node) -> str:
        if outcome.kind != "aggregate":
            return ""
        if outcome.word in ("first", "argmax", "argmin") or outcome.operands[0].names() == {"t"}:
            return "day"
        counts_people = all(
            node.kind == "sum" or node.word in self._model.compartments for node in outcome.operands[0].walk()
        )
        return "people" if counts_people else "events" if outcome.word == "total" else ""

    def _list_settings(self) -> dict[object, _Setting]:
        model = self._model
        settings: dict[object, _Setting] = {
            "days": _Setting("[model] days", model.days, 1, MOST_DAYS, whole=True),
            "step": _Setting("[model] step", model.step, 1 / _MOST_STEPS_A_DAY, 1),
        }
        for name, initial in model.compartments.items():
            settings["initial", name] = _Setting(
                f"[model.compartments] {name}", initial, 0, MOST_PEOPLE, model.method != "ode"
            )
        for name, noise in model.noise.items():
            settings["mean", name] = _Setting(f"the noisy parameter {name}", Node("name", name))
            settings["sigma", name] = _Setting(f"[model.noise] {name} sigma", noise.sigma)
            settings["nu", name] = _Setting(f"[model.noise] {name} nu", noise.nu)
        for name, flow in model.flows.items():
            if flow.mean and flow.mean.names() <= model.parameters:
                settings["stay", name] = _Setting(f"[model.flows] {name} stay mean", flow.mean, 1e-9)
        return settings

    def _resolve(self, p: Values) -> dict[object, float]:
        if missing := [name for name in self._names if p[name] is None]:
            raise InputError(f"{missing[0]} has no value here. Give it one under [parameters].")
        try:
            with np.errstate(all="ignore"):
                found = self._work_out(*(np.float64(p[name]) for name in self._names))
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"[model]: an initial size, a stay or another setting is undefined: {error}.") from None
        return {
            key: _checked(setting, float(value))
            for (key, setting), value in zip(self._settings.items(), found, strict=True)
        }

    def check(self, p: Values) -> None:
        step = self._resolve(p)["step"]
        if abs(round(1 / step) * step - 1) > 1e-3:
            raise InputError(f'[model] step: {show(step)} does not divide a day. Write "1 / {round(1 / step)}".')

    def is_deterministic(self, p: Values) -> bool:
        return self._model.method == "ode" and not any(self._resolve(p)["sigma", name] for name in self._model.noise)

    def last_day(self, p: Values) -> int:
        return int(self._resolve(p)["days"])

    def prepare(self, p: Values, tables: Tables) -> Any:
        model, settings = self._model, self._resolve(p)
        steps = round(1 / settings["step"]) if model.method != "exact" or self._follows_time else 1
        laws = [
            transition(settings["mean", name], settings["nu", name], settings["sigma", name], 1 / steps)
            for name in model.noise
        ]
        return (
            np.array([p[name] for name in self._names], float),
            np.array([settings["initial", name] for name in model.compartments]),
            np.array(laws, float).reshape(-1, 4),
            int(settings["days"]),
            steps,
            model.max_events,
        )

    @cached_property
    def _follows_time(self) -> bool:
        model = self._model
        watched: list[Node | None] = [
            node
            for outcome in model.outcomes.values()
            for node in outcome.walk()
            if node.kind == "aggregate" and node.word != "last"
        ]
        expressions: list[Node | None] = [
            model.stop_when,
            *watched,
            *(node for pair in model.switches.values() for node in pair),
        ]
        expressions += [flow.rate or flow.mean for flow in model.flows.values()]
        return bool(model.noise) or any("t" in node.names() for node in expressions if node)

    @cached_property
    def _kernel(self) -> Any:
        return bare_kernel(generated_module(kernel_source(self._model), "kernel.py", NAMESPACE).simulate)

    def simulate(self, shared: Any, batch: Batch) -> None:
        evidence = np.empty(1 + len(self._model.flows) + len(self._model.compartments))
        if reason := self._kernel(batch, *shared, evidence):
            raise RunError(f"on day {evidence[0]:.4g}, {diagnose(self._model, reason, evidence[1:].tolist())}")


def _checked(setting: _Setting, value: float) -> float:
    if not (math.isfinite(value) and setting.least <= value <= setting.most):
        allowed = (
            f"from {setting.least:g} to {setting.most:,}" if setting.most < math.inf else f"{setting.least:g} or more"
        )
        raise InputError(f"{setting.place}: it comes to {show(value)}, and must be {allowed}.")
    if setting.whole and abs(value - round(value)) > 1e-9 + 1e-14 * value:
        raise InputError(f"{setting.place}: it comes to {show(value)}, and must be whole. Put round(…) around it.")
    return float(round(value)) if setting.whole else value
