"""The warnings that follow from a study alone, before anything is run."""

import re
from collections.abc import Iterator
from typing import Any

from hpcepi.design.points import Points
from hpcepi.errors import listing
from hpcepi.inputs.toml import parse_toml, part_of
from hpcepi.inputs.values import describe
from hpcepi.models.simulators.source_reads import names_read
from hpcepi.models.simulators.spec import FUNCTION
from hpcepi.models.toml.check.idle_parts import warn_of_idle_parts
from hpcepi.models.toml.check.input_warnings import warn_of_data
from hpcepi.models.toml.check.per_person_rates import warn_of_moves, warn_of_rates
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.syntax import Node
from hpcepi.study.corrections import describe_corrected
from hpcepi.study.keys import moving_advice
from hpcepi.study.models import built_in_module, load_model, read_description
from hpcepi.study.simulator_warnings import idle_arguments, names_observed, warn_of_edited_modules, warn_of_function
from hpcepi.study.spec import Study

_MOST_POINTS_LOOKED_AT = 100
_MOST_POINTS_NAMED = 3
_USE_OR_REMOVE = "Use it in the model, or remove it."


def study_warnings(study: Study) -> list[str]:
    """Return the text of each warning. None of a user's code is run."""
    warnings = [*study.warnings, *warn_of_edited_modules(study)]
    if fault := describe_corrected(study):
        warnings.append(f"{fault}. Run the study file again with --overwrite.")
    if study.model.kind == "toml":
        warnings.extend(_toml_model_warnings(study))
    elif study.model.kind == FUNCTION:
        warnings.extend(_function_warnings(study))
    elif study.model.kind != "builtin":
        warnings.extend(_python_model_warnings(study))
    else:
        warnings.extend(_built_in_model_warnings(study))
    return warnings


def _toml_model_warnings(study: Study) -> Iterator[str]:
    model = read_description(study.model)
    names_used = model.names_used()
    idle_derived = sorted(model.derived.keys() - names_used)
    for name in idle_derived:
        yield f"the derived parameter {name} is used by nothing at any point. {moving_advice(name) or _USE_OR_REMOVE}"

    drawn = study.draws.names if study.draws else ()  # a scenario may not need all that was fitted
    for name in sorted(model.parameters.difference(names_used, drawn, _names_observed_elsewhere(study))):
        reason = "it is under [parameters], and appears in no expression"
        if users := [derived for derived in idle_derived if name in model.derived[derived].names()]:
            reason = f"it appears only in {listing(users)}"
        yield _unused_parameter(study.points, name, reason=reason, fix=moving_advice(name) or _USE_OR_REMOVE)
    yield from _misplaced_settings(model, names_used)
    some_points = _values_at_some_points(study.points)
    yield from warn_of_rates(model, some_points)
    yield from warn_of_moves(model, some_points[0])
    yield from warn_of_idle_parts(model)
    yield from warn_of_data(model)
    if _has_percentage_as_remainder(model):
        yield (
            "an expression in [model] has % after a number, at every point. There % takes a remainder, and makes no "
            "percentage. Write 0.05 for 5%."
        )


def _names_observed_elsewhere(study: Study) -> set[str]:
    """A model that is borrowed from a fit brings along the parameters that only the fit's [data.observe] uses."""
    observe = part_of(part_of(parse_toml(study.model.text), "data"), "observe")
    return set(re.findall(r"\w+", str(observe or ""))) & study.points.fixed.keys()


def _misplaced_settings(model: Description, names_used: set[str]) -> Iterator[str]:
    """Warn of lines such as `seed = 7` that have become a compartment, a value or an outcome."""
    for name in model.compartments:
        is_changed = any(name in flow.change or name in flow.shares for flow in model.flows.values())
        is_changed |= any(name in (event.source, event.target, *event.sizes) for event in model.events.values())
        if is_changed or name in names_used:
            continue
        if advice := moving_advice(name):
            yield f"{name} is under [model.compartments], where nothing uses it, so it sets nothing. {advice}"
    for name in model.values:
        if name not in names_used and (advice := moving_advice(name)):
            yield f"{name} is under [model.values], where nothing uses it, so it sets nothing. {advice}"
    for name, outcome in model.outcomes.items():
        if outcome.names():
            continue
        if advice := moving_advice(name):
            yield f"{name} is under [model.outcomes], where it is only a constant, so it sets nothing. {advice}"


def _values_at_some_points(points: Points) -> list[dict[str, Any]]:
    """Return the parameter values of points that are spread evenly over the study."""
    stride = len(points) // _MOST_POINTS_LOOKED_AT + 1
    return [points.values(point) for point in range(0, len(points), stride)]


def _has_percentage_as_remainder(model: Description) -> bool:
    return any(_looks_like_percentage(node) for node in _all_nodes(model))


def _all_nodes(model: Description) -> Iterator[Node]:
    for expression in [*model.expressions(), *model.derived.values()]:
        yield from expression.walk()


def _looks_like_percentage(node: Node) -> bool:
    """Tell whether this is a remainder that was meant as a percentage: "1% - 0.005" reads as 1 % -0.005."""
    if node.kind != "%":
        return False
    left, right = node.operands
    return left.kind == "number" or right.kind == "negative"


def _function_warnings(study: Study) -> Iterator[str]:
    yield from warn_of_function(study)
    for name in idle_arguments(study):
        yield _unused_parameter(study.points, name, reason=f"{study.model.name} never reads it", fix=_USE_OR_REMOVE)


def _python_model_warnings(study: Study) -> Iterator[str]:
    names_used = names_read(study.model.text, study.model.name)
    if names_used is None:
        return
    points = study.points
    names_used |= names_observed(study)
    for name in [*points.varied, *points.fixed, *(study.fit.priors if study.fit else ())]:
        if name not in names_used:
            yield _unused_parameter(points, name, reason=f"{study.model.file} never reads it", fix=_USE_OR_REMOVE)


def _built_in_model_warnings(study: Study) -> Iterator[str]:
    """Warn of a parameter that was given a value, but acts only together with another that was not."""
    module = built_in_module(study.model.name)
    if not hasattr(module, "idle_parameters"):
        return
    parameters = load_model(study.model).parameters
    values_taken = {name: [parameter.default] for name, parameter in parameters.items()}
    for name, value in study.points.fixed.items():
        values_taken[name] = [value]
    values_taken.update(study.points.varied)
    values_taken.update({name: [value] for name, value in study.points.stand_ins.items()})

    for name, need in module.idle_parameters(values_taken).items():
        if values_taken[name] != [parameters[name].default]:
            yield _unused_parameter(
                study.points,
                name,
                reason=f"it acts only with {need}, which no point has",
                fix="Set that too, or remove it.",
            )


def _unused_parameter(points: Points, name: str, reason: str, fix: str) -> str:
    """Word the warning for a parameter that changes nothing."""
    if name in points.stand_ins:
        return f"the parameter {name} is fitted but used by nothing: {reason}. So the data say nothing about it. {fix}"
    if name not in points.varied:
        value = describe(points.fixed[name])
        return f"the parameter {name} = {value} is used by nothing at any point: {reason}. {fix}"
    how = "swept" if name in points.swept else "varied"
    named_count = min(len(points), _MOST_POINTS_NAMED)
    examples = listing(points.label(point) for point in range(named_count))
    if len(points) > named_count:
        examples += " and the rest"
    return (
        f"the parameter {name} is {how} but used by nothing: {reason}. So it makes no difference between "
        f"{examples}. {fix}"
    )
