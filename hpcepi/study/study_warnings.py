"""The warnings that follow from a study alone, before anything is run."""

from collections.abc import Iterator
from importlib import import_module

from hpcepi.errors import listing
from hpcepi.inputs.values import describe
from hpcepi.models.compartmental.description import Description
from hpcepi.models.compartmental.per_person import warn_of_rates
from hpcepi.models.compartmental.syntax import Node
from hpcepi.study.format_1 import describe_misreading
from hpcepi.study.keys import moving_advice
from hpcepi.study.models import load_model, read_description
from hpcepi.study.python_reads import names_read
from hpcepi.study.spec import Study

_POINTS_LOOKED_AT = 100


def study_warnings(study: Study) -> list[str]:
    """It runs none of a user's code."""
    found = list(study.warnings)
    if misreading := describe_misreading(study):
        found.append(f"{misreading}. Run the study file again with --overwrite.")
    if study.model.kind == "toml":
        found += _of_toml_model(study, read_description(study.model))
    elif study.model.kind == "python":
        found += _of_python_model(study)
    else:
        found += _of_built_in_model(study)
    return found


def _of_toml_model(study: Study, model: Description) -> Iterator[str]:
    named = set().union(*(expression.names() for expression in model.expressions()))
    for name in sorted(model.parameters - named):
        fix = moving_advice(name) or "Use it in the model, or remove it."
        yield _unused(study, name, "it is under [parameters], and appears in no expression", fix)
    for name in model.compartments:
        is_idle = name not in named and not any(name in flow.change for flow in model.flows.values())
        if is_idle and (advice := moving_advice(name)):
            yield f"{name} is under [model.compartments], where nothing uses it, so it sets nothing. {advice}"
    for name, outcome in model.outcomes.items():
        if not outcome.names() and (advice := moving_advice(name)):
            yield f"{name} is under [model.outcomes], where it is only a constant, so it sets nothing. {advice}"
    spread = range(0, len(study.points), len(study.points) // _POINTS_LOOKED_AT + 1)
    yield from warn_of_rates(model, [study.points.values(point) for point in spread])
    if any(map(_is_percentage_as_remainder, (node for whole in model.expressions() for node in whole.walk()))):
        yield (
            "an expression in [model] has % after a number, at every point. There % takes a remainder, and makes no "
            "percentage. Write 0.05 for 5%."
        )


def _is_percentage_as_remainder(node: Node) -> bool:
    """As in "1% - 0.005", which reads as 1 % -0.005."""
    return node.kind == "%" and (node.operands[0].kind == "number" or node.operands[1].kind == "negative")


def _of_python_model(study: Study) -> Iterator[str]:
    read = names_read(study.model.text, study.model.name)
    if read is not None:
        for name in (*study.points.varied, *study.points.fixed):
            if name not in read:
                yield _unused(study, name, f"{study.model.file} never reads it", "Use it in the model, or remove it.")


def _of_built_in_model(study: Study) -> Iterator[str]:
    module = import_module(f"hpcepi.models.papers.{study.model.name}")
    if not hasattr(module, "idle_parameters"):
        return
    defaults = {name: [parameter.default] for name, parameter in load_model(study.model).parameters.items()}
    taken = defaults | {name: [value] for name, value in study.points.fixed.items()} | study.points.varied
    for name, need in module.idle_parameters(taken).items():
        if taken[name] != defaults[name]:
            yield _unused(study, name, f"it acts only with {need}, which no point has", "Set that too, or remove it.")


def _unused(study: Study, name: str, reason: str, fix: str) -> str:
    points = study.points
    if name not in points.varied:
        setting = f"{name} = {describe(points.fixed[name])}"
        return f"the parameter {setting} is used by nothing at any point: {reason}. {fix}"
    how = "swept" if name in points.swept else "varied"
    return (
        f"the parameter {name} is {how} but used by nothing: {reason}. So it makes no difference between "
        f"{listing(map(points.label, range(min(len(points), 3))))}{' and the rest' if len(points) > 3 else ''}. {fix}"
    )
