"""The arguments of a function in a study: their names in the results, and whether each has a value."""

from collections.abc import Collection
from itertools import product

from msgspec.structs import replace

from hpcepi.design.points import Points
from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section, nested_values
from hpcepi.models.kinds import ModelRequest, ModelSource, NamedModel
from hpcepi.models.simulators.parameters import ADVICE_TO_WRAP, names_in_results
from hpcepi.models.simulators.spec import ANY, Argument
from hpcepi.models.toml.parse.observations import names_observed


def with_arguments(source: ModelSource, request: ModelRequest) -> NamedModel:
    """Name the arguments as the results will. The function's series are not known yet, so [data] is checked later."""
    assert source.simulator
    signature = source.simulator.signature
    _refuse_misplaced_files(request.top, signature.arguments)
    in_parameters = list(request.top.section("parameters"))
    observed = names_observed(request.observe)
    of_observations = observed.intersection([*request.offered.possibly, *in_parameters]).difference(signature.arguments)

    arguments = dict(signature.arguments)
    for name in sorted([*request.offered.surely, *in_parameters]):
        if name in signature.others:
            raise InputError(
                f"{name}: a study can give {source.name} numbers, text, flags and lists of numbers, and the default of "
                f"this argument is none of those. {ADVICE_TO_WRAP}."
            )
        is_new = not values.match(name, arguments) and name not in observed
        if signature.takes_any and is_new and name.isidentifier() and name not in request.study_keys:
            arguments[name] = Argument(name, ANY)  # which goes into **kwargs
    names = names_in_results(arguments, request.reserved)
    arguments = {names[name]: argument for name, argument in arguments.items()}

    simulator = replace(source.simulator, signature=replace(signature, arguments=arguments))
    return NamedModel(
        replace(source, simulator=simulator, observation_parameters=sorted(of_observations)),
        values={name: None for name, argument in arguments.items() if argument.default is None},
        renamed={own: name for own, name in names.items() if own != name},
    )


def _refuse_misplaced_files(top: Section, arguments: Collection[str]) -> None:
    for key, table in product(("files", "daily_counts"), top):
        if key not in arguments and any(isinstance(given, list) for given in nested_values(top[table], key)):
            raise InputError(
                f"[{table}] {key}: it does not belong here. Move the line to the top of the study file, above the "
                "first [table]."
            )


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
