"""A program as text, for `hpcepi check --explain`."""

import textwrap
from collections.abc import Iterable, Iterator

from hpcepi.errors import counted, listing
from hpcepi.models.toml.lower import program as stages
from hpcepi.models.toml.lower.operations import written
from hpcepi.models.toml.lower.program import (
    TEMPORARY,
    Branch,
    Fault,
    Instruction,
    Operand,
    Part,
    Program,
    is_temporary,
    stages_in,
)
from hpcepi.models.toml.lower.shapes import describe_shape
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.flows import Flow, fixed_stages
from hpcepi.models.toml.parse.syntax import Node
from hpcepi.models.toml.parse.unparsing import spell

_LINE_LENGTH = 80
_WHEN = {
    stages.CONSTANTS: "once for each run, from its parameters",
    stages.START: "on day 0",
    stages.CLOCK: "for each step",
    stages.OF_TIME: "whenever the time or the noise has moved on",
    stages.RATES: "whenever the state has changed",
    stages.END_STEP: "at the end of each step",
    stages.OBSERVE: "on day 0, and after each event or step",
    stages.CLOSE_DAY: "at the end of each day",
    stages.OPEN_DAY: "at the beginning of each day",
    stages.FINISH: "when the run has ended",
}
_FAULTS = {Fault.BAD_RATE: "a bad rate", Fault.TOO_COARSE: "too long a step"}


def show_reading(model: Description) -> str:
    """Return the model's expressions, one a line."""
    lines = [f"{name}: {spell(expression)}" for name, expression in model.definitions.expressions.items()]
    for name, flow in model.flows.items():
        lines.append(f"{name} rate: {spell(flow.rate)}" if flow.rate else f"{name} stay: {_describe_stay(flow)}")
        lines += [f"{name}.{branch} share: {spell(share)}" for branch, share in flow.shares.items()]
    lines += [f"{name} rate: {spell(move.rate)}" for name, move in model.moves.items()]
    for name, event in model.events.items():
        parts: list[tuple[str, Node | None]] = [("at", time) for time in event.times]
        parts += [("every", event.every), ("when", event.when), ("share", event.share), ("count", event.count)]
        parts += [(f"set {compartment}", size) for compartment, size in event.sizes.items()]
        lines += [f"{name} {key}: {spell(node)}" for key, node in parts if node]
    for name, switch in model.switches.items():
        lines += [f"{name} on: {spell(switch.on)}", f"{name} off: {spell(switch.off)}"]
    if model.stop_when:
        lines.append(f"stop_when: {spell(model.stop_when)}")
    lines += [f"{name}: {spell(outcome)}" for name, outcome in model.outcomes.items()]
    return _indented("The model's expressions, with brackets that show how they were read:", lines)


def _describe_stay(flow: Flow) -> str:
    mean = spell(flow.expression)
    if flow.is_delay:
        return f"exactly {mean}"
    if isinstance(flow.shape, Node):
        return f"{mean}, with the shape {spell(flow.shape)}"
    return f"{mean}, in {counted(fixed_stages(flow), 'stage')}"


def explain(program: Program) -> str:
    names = _Names(program)
    paragraphs = [_introduce(program)]
    for stage, instructions in program.stages.items():
        if instructions:
            heading = f"{stage} ({_WHEN.get(stage) or _when_due(stage, program)})"
            paragraphs.append(_indented(heading, [names.line_of(instruction) for instruction in instructions]))
        if stage == stages.RATES and program.events:
            heading = "events (one is drawn at a time, in proportion to its rate)"
            paragraphs.append(_indented(heading, _describe_events(program)))
    return "\n\n".join(paragraphs)


def _when_due(stage: str, program: Program) -> str:
    if stage not in stages_in(program.parts(), with_branches=False):
        return "only when needed"
    return "in each step" if stage in stages_in(program.routines.step) else _WHEN[stages.OBSERVE]


def _list_parts(parts: list[Part], program: Program) -> str:
    words = []
    for part in parts:
        if isinstance(part, Branch):
            words.append(f"({'while' if part.repeats else 'if'} {part.condition}: {_list_parts(part.parts, program)})")
        elif program.stages[part]:
            words.append(part)
    return ", ".join(words)


def _indented(heading: str, lines: Iterable[str]) -> str:
    return "\n  ".join([heading, *lines])


def _introduce(program: Program) -> str:
    instructions = counted(sum(map(len, program.stages.values())), "instruction")
    sentences = [
        f"The {program.method} method runs this model as {instructions}, in the stages below.",
        f"A name such as {TEMPORARY}1 holds an intermediate result, and one such as run.day is of the run's clock.",
        f"The state of a run is {listing(program.state, most=30)}.",
    ]
    if program.method != "exact":
        sentences.append(f"A step goes through these stages: {_list_parts(program.routines.step, program)}.")
    if len(program.routines.observe) > 1:
        sentences.append(f"After each event or step come these: {_list_parts(program.routines.observe, program)}.")
    if program.updates:
        lengths = [len(update) for update in program.updates[: len(program.events)]]
        average = round(sum(lengths) / len(lengths))
        sentences.append(
            f"After an event, on average {average:,} of the {len(program.stages[stages.RATES]):,} instructions for "
            "the rates are out of date. Only those are repeated, whenever that is quicker."
        )
    return textwrap.fill(" ".join(sentences), _LINE_LENGTH)


def _describe_events(program: Program) -> Iterator[str]:
    for event in program.events:
        changes = [f"{cell} {net:+}" for cell, net, _ in event.changes]
        yield f"{event.name}: {', '.join(changes) or 'no change'}"


class _Names:
    """A printer of instructions, which numbers the temporary cells anew, in the order in which they appear."""

    def __init__(self, program: Program) -> None:
        self._shapes = program.shapes
        self._numbers: dict[Operand, int] = {}

    def line_of(self, instruction: Instruction) -> str:
        operation, target, operands, table = instruction
        text = written(operation, [self._name_of(operand) for operand in operands], table.about if table else "")
        if not isinstance(target, str):
            return f"unless {text}, fail" + (f" with {_FAULTS[target]}" if isinstance(target, Fault) else "")
        over = f" over {describe_shape(self._shapes[target])}" if target in self._shapes else ""
        return f"{self._name_of(target)}{over} = {text}"

    def _name_of(self, operand: Operand) -> str:
        if is_temporary(operand):
            number = self._numbers.setdefault(operand, len(self._numbers) + 1)
            return f"{TEMPORARY}{number}"
        if isinstance(operand, float):
            return repr(operand).removesuffix(".0")
        return operand
