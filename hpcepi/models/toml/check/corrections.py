"""The faults of earlier releases, as far as a stored model in TOML shows that they may have touched its runs."""

import numpy as np

from hpcepi.design.points import Points
from hpcepi.models.kinds import ModelUse
from hpcepi.models.toml.lower.ending import times_of_awaited_events
from hpcepi.models.toml.lower.lowering import lower
from hpcepi.models.toml.parse.definitions import order_of_updates
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.syntax import TESTS, Node

_KINDS_THAT_ARE_WHOLE = (*TESTS, "is", "index", "text")
_KINDS_THAT_KEEP_WHOLE = ("sum", "product", "negative", "%", "over", "select", "each", "stack", "@")


def describe_fault(model: Description, use: ModelUse) -> str:
    """Say why the stored results may be wrong. Return "" if no known fault can have touched them."""
    if use.first_format == 1:
        return _describe_fault_of_format_1(model)
    return (
        _describe_lost_input(model)
        or _describe_rounded_count(model, use.points)
        or _describe_ignored_scenario(model, use)
        or _describe_kept_fit(model, use)
    )


def _describe_lost_input(model: Description) -> str:
    names = [name for name, entry in model.data.inputs.items() if not len(entry.times)]
    if model.strata or not names:
        return ""
    program = lower(model)
    cells = {cell for instruction in program.instructions() for cell in instruction.operands}
    lost = [name for name in names if f"input({name})" in cells]
    if program.shapes or not lost:  # with arrays, few runs go side by side
        return ""
    return (
        f"hpcepi 0.2 gave the input {lost[0]}, which is a single number, to only a few of the runs that went side by "
        "side, and 0 to the others, so these results are probably wrong"
    )


def _describe_rounded_count(model: Description, points: Points) -> str:
    if model.method == "ode":
        return ""
    for name, event in model.events.items():
        for people in filter(None, [event.count, *event.sizes.values()]):
            if not model.is_setting(people) and not _is_surely_whole(people, model, points):
                return (
                    f"hpcepi 0.2 rounded the people of the event {name} to the nearest number, and not at random, so "
                    "these results are biased if that was often a small fraction"
                )
    return ""


def _is_surely_whole(node: Node, model: Description, points: Points) -> bool:
    node = model.definitions.behind(node)
    if node.kind == "number":
        return float(node.word).is_integer()
    if node.kind == "name":
        return _is_name_whole(node.word, model, points)
    if node.kind == "input":
        entry = model.data.inputs[node.word]
        return not entry.is_linear and _are_whole(entry.numbers)
    if node.kind in _KINDS_THAT_ARE_WHOLE or (node.kind == "call" and node.word in ("round", "floor", "ceil")):
        return True
    if node.kind == "if":
        return all(_is_surely_whole(branch, model, points) for branch in node.operands[1:])
    if node.kind in _KINDS_THAT_KEEP_WHOLE or (node.kind == "call" and node.word in ("min", "max", "abs")):
        return all(_is_surely_whole(operand, model, points) for operand in node.operands)
    return False


def _is_name_whole(name: str, model: Description, points: Points) -> bool:
    if name in model.compartments or name in model.switches:
        return True
    if name in model.noise or name not in {*points.fixed, *points.varied}:
        return False
    return _are_whole(np.array(points.varied.get(name, [points.fixed.get(name)]), float))


def _are_whole(numbers: np.ndarray) -> bool:
    return bool((numbers == np.rint(numbers)).all())


def _describe_ignored_scenario(model: Description, use: ModelUse) -> str:
    deciding = [model.days]
    if model.stop_when:
        deciding += [model.stop_when, *times_of_awaited_events(model), *model.outcomes.values()]
    ignored = sorted(model.definitions.names_read(*deciding).intersection(use.past))
    if not ignored:
        return ""
    return (
        f"hpcepi 0.2 kept the design's {ignored[0]} from any run that had ended by the last row of the data, so these "
        "results are wrong if some had"
    )


def _describe_kept_fit(model: Description, use: ModelUse) -> str:
    if not use.has_inherited_fit or not times_of_awaited_events(model):
        return ""
    return (
        "hpcepi 0.2 kept this fit after an edit, although `days` decides whether stop_when waits for an event, so the "
        "fit is wrong if a change of `days` brought such an event in or left it out"
    )


def _describe_fault_of_format_1(model: Description) -> str:
    if order_of_updates(model.switches, model.definitions) != list(model.switches):
        return "hpcepi 0.1 updated a switch before another that it names, so that it turned late in these runs"
    for name, outcome in model.outcomes.items():
        for node in outcome.find("aggregate"):
            if node.word in ("min", "argmin") and node.names() & model.flows.keys():
                return f"hpcepi 0.1 took day 0 for a day without events in {name}, and the runs have those values"
    return ""
