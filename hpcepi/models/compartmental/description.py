"""The [model] table, read and checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.compartmental.syntax import KEYWORDS, Node, number, parse
from hpcepi.models.interface import Parameter
from hpcepi.models.names import INDEX_COLUMNS, check_name

_PARTS = ("compartments", "flows", "switches", "noise", "outcomes")
KEYS = ("method", "days", "step", "stop_when", "max_events", *_PARTS, "units")
DEFAULT_STEP = 0.05  # the binomial method then overstates a typical final size by about 0.3%
MOST_STAGES = 100
_MOST_PARTS = 500
_TAKEN = (*KEYWORDS, "t", *INDEX_COLUMNS)


@dataclass(frozen=True)
class Flow:
    change: dict[str, int]  # of each compartment, at each event
    rate: Node | None = None
    # Or a stay in `source`:
    source: str = ""
    mean: Node | None = None
    shape: int = 1
    written: str = field(default="", compare=False)  # the rate as the user wrote it, for messages


@dataclass(frozen=True)
class Noise:
    sigma: Node
    nu: Node


def _as_given(value: object) -> object:
    return value


class Description:
    """A name that the model does not define is a parameter if it is `declared` or `offered`, and an error otherwise."""

    def __init__(self, content: object, declared: Collection[str], offered: Collection[str] = ()) -> None:
        table = Section(content, "[model]", KEYS)
        parts = {key: Section(table.get(key, _as_given, {}), f"[model.{key}]") for key in _PARTS}
        self._kinds: dict[str, str] = {}
        self._offered, self.parameters = set(offered), set(declared)
        for key, kind in (("compartments", "compartment"), ("flows", "flow"), ("switches", "switch")):
            for name in parts[key]:
                with parts[key].at(name):
                    self._check_free(name)
                self._kinds[name] = kind
        for name in declared:
            with located(f"[parameters] {name}"):
                self._check_free(name)
        for key, example in (("compartments", "I = 10"), ("flows", 'recovery = { from = "I", rate = "I / 4" }')):
            if not list(parts[key]):
                raise InputError(f"[model.{key}]: the model has none. Add some, as in {example}.")

        self.method = table.choice("method", ("exact", "binomial", "ode"), "exact")
        self.days = table.get("days", self._setting)
        self.step = table.get("step", self._setting, number(DEFAULT_STEP))
        self.max_events = table.whole("max_events", 1, None, 10**9)
        self.stop_when = table.get("stop_when", self._dynamic, None)
        self.compartments = {name: parts["compartments"].get(name, self._setting) for name in parts["compartments"]}
        self.flows = {name: self._flow(parts["flows"], name) for name in parts["flows"]}
        self.switches = {name: self._switch(parts["switches"], name) for name in parts["switches"]}
        self.outcomes: dict[str, Node] = {}
        for name in parts["outcomes"]:
            self.outcomes[name] = parts["outcomes"].get(name, self._outcome)
        self.outcomes = self.outcomes or {f"last_{name}": parse(f"last({name})") for name in self.compartments}
        self.noise = {name: self._noise(parts["noise"], name) for name in parts["noise"]}
        named = Section(
            table.get("units", _as_given, {}), "[model.units]", [*self.parameters, *self.outcomes, *self._kinds]
        )
        self.units = {name: named.get(name, values.text) for name in named}
        self.stages = self._count_stages()

    def parameter(self, name: str) -> Parameter:
        return Parameter(None, unit=self.units.get(name, ""))

    def expressions(self) -> list[Node]:
        found: list[Node | None] = [self.days, self.step, self.stop_when]
        found += [*self.compartments.values(), *self.outcomes.values()]
        for flow in self.flows.values():
            found += [flow.rate, flow.mean]
        for on, off in self.switches.values():
            found += [on, off]
        for noise in self.noise.values():
            found += [noise.sigma, noise.nu]
        return [node for node in found if node]

    def essence(self) -> dict[str, object]:
        """All that can change a number, by its key. A part is a list where its order can, and else a dict."""
        draws_by_compartment = self.method == "binomial"
        return {
            "method": self.method,
            "days": self.days,
            "step": self.step,
            "stop_when": self.stop_when,
            "compartments": list(self.compartments.items()) if draws_by_compartment else self.compartments,
            "flows": list(self.flows.items()),
            "switches": list(self.switches.items()),
            "noise": list(self.noise.items()),
            "outcomes": self.outcomes,
            "parameters": self.parameters,
        }

    def _check_free(self, name: str) -> None:
        check_name(name, _TAKEN)
        if name in self._kinds:
            raise InputError(f"a {self._kinds[name]} has this name too. Rename one.")

    def _check(self, node: Node, kinds: Collection[str], advice: str) -> Node:
        """`kinds` are what the expression may name, besides parameters."""
        if node.kind == "aggregate":
            if "outcome" not in kinds:
                raise InputError(
                    f"{node.word}(…) sums up a whole run, so it belongs in an outcome, and not in another."
                )
            (inner,) = node.operands
            if node.word == "total" and (inner.kind, self._kinds.get(inner.word)) != ("name", "flow"):
                flows = [name for name, kind in self._kinds.items() if kind == "flow"]
                raise InputError(f"total takes the name of a flow. {suggest(inner.word, flows)}")
            self._check(inner, ("compartment", "switch", "flow", "time"), advice)
            return node
        for operand in node.operands:
            self._check(operand, kinds, advice)
        if node.kind == "name" and not ("outcome" in kinds and node.word in self.outcomes):
            self._check_name(node.word, kinds, advice)
        return node

    def _check_name(self, name: str, kinds: Collection[str], advice: str) -> None:
        if kind := "time" if name == "t" else self._kinds.get(name):
            if kind not in kinds:
                raise InputError(f"{name} is {'the' if kind == 'time' else 'a'} {kind}, and {advice.format(name)}")
        elif name in self._offered:
            self.parameters.add(name)
        elif name not in self.parameters and name != "pi":
            nearest = suggest(name, [*sorted(self.parameters), *self._kinds, "t"])
            raise InputError(f"{name}: there is no such name. {nearest} A new parameter goes under [parameters].")

    def _setting(self, given: object) -> Node:
        return self._check(parse(given), (), "only parameters can stand here.")

    def _dynamic(self, given: object) -> Node:
        return self._check(parse(given), ("compartment", "switch", "time"), "only outcomes can use its count.")

    def _outcome(self, given: object) -> Node:
        return self._check(parse(given), ("outcome",), "changes during a run. Write last({0}) or max({0}).")

    def _flow(self, flows: Section, name: str) -> Flow:
        flow = flows.section(name, ("from", "to", "rate", "stay"))
        taken, given = flow.get("from", self._counts, {}), flow.get("to", self._counts, {})
        change = {key: net for key in self.compartments if (net := given.get(key, 0) - taken.get(key, 0))}
        if ("rate" in flow) == ("stay" in flow):
            raise InputError(f"{flow.name}: give it a rate or a stay, and not both.")
        if "rate" in flow:
            return Flow(change, flow.get("rate", self._dynamic), written=" ".join(values.show(flow["rate"]).split()))
        if list(taken.values()) != [1] or set(taken) & set(given):
            raise InputError(f'{flow.place("stay")}: a stay takes one person out of one compartment, as in from = "E".')
        written = flow["stay"] if isinstance(flow["stay"], Mapping) else {"mean": flow["stay"]}
        stay = Section(written, flow.place("stay"), ("mean", "shape"))
        return Flow(
            change, None, next(iter(taken)), stay.get("mean", self._dynamic), stay.whole("shape", 1, MOST_STAGES, 1)
        )

    def _counts(self, given: Any) -> dict[str, int]:
        if not isinstance(given, Mapping):
            given = {values.text(given): 1}
        counts = Section(given, "", self.compartments, "there is no such compartment")
        return {name: counts.whole(name, 1, 10**9) for name in counts}

    def _switch(self, switches: Section, name: str) -> tuple[Node, Node]:
        switch = switches.section(name, ("on", "off"))
        return switch.get("on", self._dynamic), switch.get("off", self._dynamic, number(0))

    def _noise(self, noise: Section, name: str) -> Noise:
        if name not in self.parameters:
            raise InputError(
                f"{noise.place(name)}: there is no such parameter. {suggest(name, sorted(self.parameters))}"
            )
        entry = noise.section(name, ("sigma", "nu"))
        return Noise(entry.get("sigma", self._setting), entry.get("nu", self._setting, number(1)))

    def _count_stages(self) -> dict[str, int]:
        stages = dict.fromkeys(self.compartments, 1)
        for name, flow in self.flows.items():
            if flow.shape > 1:
                if stages[flow.source] > 1:
                    raise InputError(
                        f"[model.flows] {name}: {flow.source} has another stay with a shape. "
                        "Keep one, and lead it to a short compartment where the paths divide."
                    )
                stages[flow.source] = flow.shape
        for name, flow in self.flows.items():
            taken = {key: -net for key, net in flow.change.items() if net < 0}
            if sum(taken.values()) > 1 and (staged := [key for key in taken if stages[key] > 1]):
                raise InputError(
                    f"[model.flows] {name}: {staged[0]} has a stay with a shape, so take one person at a time."
                )
        if sum(stages.values()) + len(self.flows) > _MOST_PARTS:
            raise InputError(f"[model]: the limit is {_MOST_PARTS} compartments, stages and flows. Use a Python model.")
        return stages
