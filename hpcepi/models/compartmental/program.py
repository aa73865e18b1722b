"""The source of a model's kernel: one loop that observes the run, closes a day when it is due, and moves on.

Parameters arrive in an array, so their values never change the source.
"""

from dataclasses import dataclass, field

from hpcepi.models.compartmental.description import Description
from hpcepi.models.compartmental.emitter import Emitter
from hpcepi.models.compartmental.methods import METHODS, nested
from hpcepi.models.compartmental.network import Network
from hpcepi.models.compartmental.syntax import Node


@dataclass
class _Watch:
    """The code that follows the aggregates in a model's outcomes."""

    start: list[str] = field(default_factory=list)
    always: list[str] = field(default_factory=list)
    daily: list[str] = field(default_factory=list)
    end: list[str] = field(default_factory=list)
    variables: dict[str | Node, str] = field(default_factory=dict)

    def add(self, aggregate: Node, emit: Emitter, flows: set[str]) -> None:
        (inner,), kept = aggregate.operands, f"kept{len(self.variables)}"
        self.variables[aggregate] = kept
        lines = self.daily if inner.names() & flows else self.always  # a flow has a count only once a day is over
        beats, worst = (">", "-inf") if aggregate.word.endswith("max") else ("<", "inf")
        match aggregate.word:
            case "last":
                self.end.append(f"{kept} = {emit.value(inner)}")
            case "total":
                self.start.append(f"{kept} = 0.0")
                self.daily.append(f"{kept} += {emit.value(inner)}")
            case "first":
                self.start.append(f"{kept} = nan")
                lines.append(f"if {emit.condition(inner)} & ({kept} != {kept}): {kept} = t")
            case "max" | "min":
                self.start.append(f"{kept} = {worst}")
                lines += [f"seen = {emit.value(inner)}", f"{kept} = seen if seen {beats} {kept} else {kept}"]
                self.end.append(f"{kept} = nan if {kept} == {worst} else {kept}")
            case _:
                self.start.append(f"{kept}, best_{kept} = nan, {worst}")
                lines += [f"seen = {emit.value(inner)}", f"if seen {beats} best_{kept}: {kept}, best_{kept} = t, seen"]


def parameter_variables(model: Description) -> dict[str, str]:
    return {name: f"p{j}" for j, name in enumerate(sorted(model.parameters))}


def settings_source(model: Description, expressions: list[Node]) -> str:
    """A plain function that works out expressions of the parameters alone."""
    emit = Emitter(parameter_variables(model))
    return (
        f"def settings({', '.join(emit.constants.values())}):\n    return [{', '.join(map(emit.value, expressions))}]\n"
    )


def kernel_source(model: Description) -> str:
    network, parameters = Network(model), parameter_variables(model)
    counts = {name: f"c{j}" for j, name in enumerate(model.flows)}
    switches = {name: f"s{j}" for j, name in enumerate(model.switches)}
    noise = {name: f"z{j}" for j, name in enumerate(model.noise)}
    series = network.totals | counts | switches | noise
    hoisted: dict[str, str] = {}
    emit, watch = Emitter(parameters, {"t": "t", **series}, hoisted), _Watch()  # type: ignore[dict-item]
    for node in dict.fromkeys(node for outcome in model.outcomes.values() for node in outcome.walk()):
        if node.kind == "aggregate":
            watch.add(node, emit, set(model.flows))

    start = [
        "stream = batch.streams[i]",
        " = ".join([*network.all_stages, *counts.values(), *switches.values(), "t", "0.0"]),
        *(f"{stages[0]} = initial[{j}]" for j, stages in enumerate(network.stages.values())),
        *network.sum_stages(),
        *(f"{variable} = {parameters[name]}" for name, variable in noise.items()),
        *watch.start,
        "day = step = events = 0",
        "middle, end = 0.5 / steps, 1.0 / steps",
        "day_is_over = True",
    ]
    observe = [
        f"{switches[name]} = 0.0 if {emit.condition(off)} else 1.0 if {emit.condition(on)} else {switches[name]}"
        for name, (on, off) in model.switches.items()
    ]
    observe += [*watch.always, f"stopped = {emit.condition(model.stop_when) if model.stop_when else False}"]
    close_day = [
        *watch.daily,
        f"record(batch, i, day, ({', '.join(series.values())},))",
        "if stopped | (day == days): break",
        " = ".join([*counts.values(), "0.0"]),
        "day, day_is_over = day + 1, False",
    ]
    close_step = [
        "t, step = end, step + 1",
        "middle, end = (step + 0.5) / steps, (step + 1.0) / steps",
        "day_is_over = step == day * steps",
        *(f"{variable} = noisy(stream, {variable}, laws[{j}])" for j, variable in enumerate(noise.values())),
    ]
    loop = [*observe, "if day_is_over | stopped:", *nested(close_day), *METHODS[model.method](network, emit)]
    loop += ["if stepped:", *nested(close_step)]

    finish, emit = watch.end, Emitter(parameters, watch.variables)
    if model.stop_when:
        finish.append("batch.cut_off[i] = 0 if stopped else day")
    for j, (name, outcome) in enumerate(model.outcomes.items()):
        finish.append(f"batch.outcomes[i, {j}] = outcome{j} = {emit.value(outcome)}")
        emit = emit.given({name: f"outcome{j}"})
    body = [
        *(f"{variable} = parameters[{j}]" for j, variable in enumerate(parameters.values())),
        *(f"{variable} = {code}" for code, variable in hoisted.items()),
        "h = 1.0 / steps",
        "for i in range(len(batch.streams)):",
        *nested([*start, "while True:", *nested(loop), *finish]),
        "return 0",
    ]
    header = "def simulate(batch, parameters, initial, laws, days, steps, most_events, evidence):"
    return "\n".join([header, *nested(body), ""])
