"""A function's arguments as parameters, and the names that its arguments and results have in hpcepi's tables."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hpcepi.design.parameters import Parameter
from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.models.names import LONGEST_NAME
from hpcepi.models.simulators import spec
from hpcepi.models.simulators.spec import Argument

# A parameter's type is that of its default. These stand in where an argument has none, and no run ever gets them.
_DEFAULTS_OF_KINDS = {spec.FLAG: False, spec.WHOLE: 0, spec.TEXT: "", spec.PATH: ""}

ADVICE_TO_WRAP = "Wrap the function in one that takes each value as an argument of its own"


@dataclass(frozen=True)
class _LooseParameter(Parameter):
    """Nothing says which type it has, so its values do. On a command line and in CSV, those are all text."""

    def convert(self, given: object) -> object:
        if isinstance(given, bool | np.bool_):
            return bool(given)
        if isinstance(given, Mapping):
            raise InputError(f"a study cannot give a function a table. {ADVICE_TO_WRAP}.")
        if isinstance(given, list | tuple | np.ndarray) or (isinstance(given, str) and given.strip().startswith("[")):
            return tuple(values.number(item) for item in values.items(given))
        if isinstance(given, int | float | np.number):
            return values.number(given)
        text = values.text(given)
        if text.casefold() in ("true", "false"):
            return values.flag(text)
        with suppress(InputError):
            return values.number(text)
        return text


def parameter_of(argument: Argument) -> Parameter:
    if argument.kind == spec.ANY:
        return _LooseParameter(None)
    if argument.default is None:
        return Parameter(_DEFAULTS_OF_KINDS.get(argument.kind))
    if argument.kind == spec.LIST:
        return Parameter(tuple(argument.default))
    return Parameter(argument.default)


def names_in_results(own_names: Iterable[str], taken: Collection[str]) -> dict[str, str]:
    """Return a usable name for each. One that is `taken` gains a trailing _, and odd characters become _."""
    names = {name: name for name in own_names}
    is_fine = {name: name.isidentifier() and name not in taken and len(name) <= LONGEST_NAME for name in names}
    used = {*taken, *(name for name in names if is_fine[name])}
    for name in names:
        if is_fine[name]:
            continue
        usable = "_".join(re.findall(r"\w+", name))[: LONGEST_NAME // 2]
        if not usable.isidentifier():
            usable = "_" + "".join(letter for letter in usable if f"_{letter}".isidentifier())
        while usable in used:
            usable += "_"
        used.add(usable)
        names[name] = usable
    return names
