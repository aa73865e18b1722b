"""The parameters of a function in a study: their names in the results, and whether each has a value."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from msgspec.structs import replace

from hpcepi.data.spec import DATA_KEYS
from hpcepi.data.table import read_observe
from hpcepi.design.points import Points
from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.simulators.parameters import ADVICE_TO_WRAP, names_in_results
from hpcepi.models.simulators.spec import ANY, Argument
from hpcepi.study.keys import STUDY_KEYS
from hpcepi.study.spec import ModelSource

_WORD = re.compile(r"\b\w+\b(?!\s*\()")  # a name in an expression, but not that of a function
_SOUNDS_LIKE_SETTINGS = re.compile(r"^p$|par[as]|conf|cfg|args|settings|opt(s|ions)|theta", re.IGNORECASE)


@dataclass
class GivenNames:
    """The names to which a study gives values."""

    surely: Collection[str]  # under [parameters], in the design or by --set
    observed: Collection[str]  # those that [data.observe] uses


def with_parameters(source: ModelSource, given: GivenNames, reserved: Collection[str]) -> ModelSource:
    """Name the arguments as the results will. A function with **kwargs gains those that the study gives values to."""
    assert source.simulator
    signature = source.simulator.signature
    arguments = dict(signature.arguments)
    for name in sorted(given.surely):
        if name in signature.others:
            raise InputError(
                f"{name}: a study can give {source.name} numbers, text, flags and lists of numbers, and the default of "
                f"this argument is none of those. {ADVICE_TO_WRAP}."
            )
        is_new = not values.match(name, arguments) and name not in given.observed
        if signature.takes_any and is_new and name.isidentifier() and name not in STUDY_KEYS:
            arguments[name] = Argument(name, ANY)
    names = names_in_results(arguments, reserved)
    signature = replace(signature, arguments={names[name]: argument for name, argument in arguments.items()})
    return replace(source, simulator=replace(source.simulator, signature=signature))


def describe_unknown_name(source: ModelSource) -> str:
    """Return what to say of a name that is no parameter. A function may take it inside a dict or an object."""
    problem = f"{source.name} has no such parameter"
    if source.simulator is None:
        return problem
    signature = source.simulator.signature
    untyped = [argument.name for argument in signature.arguments.values() if argument.kind == ANY]
    holders = [*signature.others, *filter(_SOUNDS_LIKE_SETTINGS.search, untyped)]
    return f"{problem}. Does it lie inside {listing(holders)}? {ADVICE_TO_WRAP}" if holders else problem


def values_not_given(source: ModelSource) -> dict[str, None]:
    """The parameters that have no value unless the study gives one."""
    arguments = source.simulator.signature.arguments if source.simulator else {}
    return {name: None for name, argument in arguments.items() if argument.default is None}


def with_names_of_results(top: Section, source: ModelSource) -> Section:
    """Return the study with each renamed argument, such as `n`, spelled in [data.observe] as the results spell it."""
    arguments = source.simulator.signature.arguments if source.simulator else {}
    renamed = {argument.name: name for name, argument in arguments.items() if argument.name != name}
    if not renamed or "data" not in top:
        return top

    def in_results(word: re.Match[str]) -> str:
        return renamed.get(word[0], word[0])

    observe = {column: _WORD.sub(in_results, text) for column, text in read_observe(top).items()}
    data = top.section("data", DATA_KEYS)
    content = {key: top[key] for key in top}
    content["data"] = {key: data[key] for key in data} | {"observe": observe}
    return Section(content)


def check_values(source: ModelSource, points: Points) -> None:
    """Raise InputError if an argument without a default lacks a value, or has values of several kinds."""
    assert source.simulator
    lacking = []
    for name, argument in source.simulator.signature.arguments.items():
        if name in points.stand_ins:
            continue
        column = points.varied.get(name, [points.fixed.get(name)])
        one_of_each_kind = {type(value): values.describe(value) for value in column if value is not None}
        if argument.is_required and None in column:
            lacking.append(argument.name)
        elif len(one_of_each_kind) > 1:
            raise InputError(
                f"{argument.name}: its values are of several kinds: {listing(one_of_each_kind.values())}. Correct the "
                f"odd one or, if all are meant as text, annotate the argument as `{argument.name}: str`."
            )
        elif None in column and any(isinstance(value, str | tuple) for value in column):
            raise InputError(f"{argument.name}: only some points give it a value. Give it one under [parameters].")
    if lacking:
        raise InputError(
            f"{source.name} has no default for {listing(lacking)}, so the study must give a value at every point. Add "
            f"a line such as `{lacking[0]} = 1` under [parameters]."
        )
