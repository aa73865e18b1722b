"""The [model] table, read and checked."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import Parameter
from hpcepi.models.language.definitions import Definitions
from hpcepi.models.language.flows import count_stages, read_flow
from hpcepi.models.language.syntax import Node, number, parse
from hpcepi.models.language.vocabulary import CONSTANT_VALUE, DERIVED, Vocabulary

_PARTS = ("compartments", "flows", "switches", "noise", "values", "outcomes")
KEYS = ("method", "days", "step", "stop_when", "max_events", *_PARTS, "units")
METHODS = ("exact", "binomial", "ode")
DEFAULT_STEP = 0.05  # the binomial method then overstates a typical final size by about 0.3%

_DEFAULT_MAX_EVENTS = 10**9
_MOST_PARTS = 5000
_KINDS = {"compartments": "compartment", "flows": "flow", "switches": "switch", "values": CONSTANT_VALUE}
_EXAMPLES = {"compartments": "I = 10", "flows": 'recovery = { from = "I", rate = "I / 4" }'}


class Switch(NamedTuple):
    on: Node
    off: Node


class Noise(NamedTuple):
    sigma: Node
    nu: Node


class Description:
    """A name that the model does not define is a parameter if it is `declared` or `offered`, and an error otherwise.

    `derived` has the text of each parameter that is an expression on others.
    """

    def __init__(
        self,
        content: object,
        declared: Collection[str],
        offered: Collection[str] = (),
        derived: Mapping[str, str] | None = None,
    ) -> None:
        table = Section(content, "[model]", KEYS)
        parts = {key: _part(table, key) for key in _PARTS}
        derived_table = Section(derived or {}, "[parameters]")
        names = _define_names(parts, derived_table, declared, offered)
        self._names = names
        self.parameters = names.parameters  # those whose values are given
        self.derived = {name: derived_table.get(name, parse) for name in derived_table}
        self.values = {name: parts["values"].get(name, parse) for name in parts["values"]}
        self.definitions = self._check_definitions(derived_table, parts["values"], noisy=list(parts["noise"]))
        self.changing_values = {name for name in self.values if not names.is_constant(name)}

        self.method = table.choice("method", METHODS, "exact")
        self.days = table.get("days", names.read_setting)
        self.step = table.get("step", names.read_setting, number(DEFAULT_STEP))
        self.max_events = table.whole("max_events", 1, None, _DEFAULT_MAX_EVENTS)
        self.stop_when = table.get("stop_when", names.read_changing, None)

        compartments = parts["compartments"]
        self.compartments = {name: compartments.get(name, names.read_first_size) for name in compartments}
        places = {name: place for place, name in enumerate(compartments)}
        self.flows = {name: read_flow(parts["flows"], name, places, names.read_changing) for name in parts["flows"]}
        self.switches = {name: self._read_switch(parts["switches"], name) for name in parts["switches"]}
        self.outcomes = self._read_outcomes(parts["outcomes"])
        self.noise = {name: self._read_noise(parts["noise"], name) for name in parts["noise"]}
        units = _part(table, "units", known=[*self.parameters, *self.outcomes, *names.kinds])
        self.units = {name: units.get(name, values.text) for name in units}

        self.stages = count_stages(self.compartments, self.flows)
        if sum(self.stages.values()) + len(self.flows) > _MOST_PARTS:
            raise InputError(
                f"[model]: the limit is {_MOST_PARTS:,} compartments, stages and flows. Use a Python model."
            )

    def _check_definitions(self, derived_table: Section, value_table: Section, noisy: list[str]) -> Definitions:
        places = {name: table.place(name) for table in (derived_table, value_table) for name in table}
        definitions = Definitions(self.derived | self.values, places)
        for name, expression in definitions.expressions.items():
            with located(places[name]):
                if name in self.derived:
                    self._names.check_derived(expression, noisy)
                else:
                    self._names.check_value(name, expression, noisy)
        return definitions

    def _read_switch(self, switches: Section, name: str) -> Switch:
        switch = switches.section(name, ("on", "off"))
        on = switch.get("on", self._names.read_changing)
        off = switch.get("off", self._names.read_changing, number(0))
        return Switch(on, off)

    def _read_outcomes(self, table: Section) -> dict[str, Node]:
        outcomes: dict[str, Node] = {}
        for name in table:
            outcomes[name] = table.get(name, lambda given: self._names.read_outcome(given, outcomes))
        return outcomes or {f"last_{name}": parse(f"last({name})") for name in self.compartments}

    def _read_noise(self, table: Section, name: str) -> Noise:
        if name not in self.parameters and name not in self.derived:
            nearest = suggest(name, sorted([*self.parameters, *self.derived]))
            raise InputError(f"{table.place(name)}: there is no such parameter. {nearest}")
        entry = table.section(name, ("sigma", "nu"))
        sigma = entry.get("sigma", self._names.read_setting)
        nu = entry.get("nu", self._names.read_setting, number(1))
        return Noise(sigma, nu)

    def parameter(self, name: str) -> Parameter:
        return Parameter(None, unit=self.units.get(name, ""))

    def names_used(self) -> set[str]:
        """All names that the model reads, also through derived parameters."""
        return set().union(*map(self.definitions.names_read, self.expressions()))

    def expressions(self) -> list[Node]:
        """All that are written under [model]."""
        found: list[Node | None] = [self.days, self.step, self.stop_when]
        found += [*self.compartments.values(), *self.values.values(), *self.outcomes.values()]
        for flow in self.flows.values():
            found.append(flow.expression)
        for switch in self.switches.values():
            found += [switch.on, switch.off]
        for noise in self.noise.values():
            found += [noise.sigma, noise.nu]
        return [node for node in found if node]

    def aggregates(self) -> list[Node]:
        """Each aggregate in the outcomes, such as max(I), once."""
        found = [node for outcome in self.outcomes.values() for node in outcome.walk() if node.kind == "aggregate"]
        return list(dict.fromkeys(found))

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
            "derived parameters": self.derived,
            "values": self.values,
        }


def _part(table: Section, key: str, known: list[str] | None = None) -> Section:
    content = table[key] if key in table else {}  # noqa: SIM401 - a Section's `get` converts
    return Section(content, f"[model.{key}]", known)


def _define_names(
    parts: dict[str, Section], derived: Section, declared: Collection[str], offered: Collection[str]
) -> Vocabulary:
    names = Vocabulary(declared, offered)
    for key, kind in _KINDS.items():
        for name in parts[key]:
            with parts[key].at(name):
                names.define(name, kind)
    for name in derived:
        with derived.at(name):
            names.define(name, DERIVED)
    for name in declared:
        with located(f"[parameters] {name}"):
            names.check_free(name)
    for key, example in _EXAMPLES.items():
        if not list(parts[key]):
            raise InputError(f"[model.{key}]: the model has none. Add some, as in {example}.")
    return names
