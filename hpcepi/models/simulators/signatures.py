"""Reading a function's arguments as parameters, and calling it with a point's values."""

import dis
import inspect
import math
import numbers
import re
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.models.simulators import spec
from hpcepi.models.simulators.spec import Argument, Signature

SEED = "seed"
RNG = "rng"

_EMPTY = inspect.Parameter.empty
_KINDS_BY_ANNOTATION = {"bool": spec.FLAG, "float": spec.FLOAT, "int": spec.WHOLE, "str": spec.TEXT, "Path": spec.PATH}
_WORDS_AROUND_TYPES = {"class", "typing", "pathlib", "Optional", "Union", "None", "NoneType"}
_WAYS_TO_READ_ANY_NAME = {"locals", "vars", "eval", "exec", "currentframe", "_getframe"}
_LARGEST_EXACT_WHOLE = 2**53  # that a float holds


def read_signature(function: Callable[..., Any]) -> Signature:
    """The arguments stand under their own names. Raises InputError if Python cannot tell them."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        raise InputError("its arguments cannot be read. Wrap it in a function of your own.") from None
    mentioned = _names_mentioned(function)
    arguments = {}
    others = []
    for name, parameter in parameters.items():
        if name in (SEED, RNG) or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        kind = _kind_of(parameter)
        if kind is None:
            others.append(name)
            continue
        arguments[name] = Argument(
            name=name,
            kind=kind,
            default=_stored_default(parameter.default, kind),
            is_required=parameter.default is _EMPTY,
            is_read=mentioned is None or name in mentioned,
        )
    return Signature(
        arguments=arguments,
        takes_any=any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()),
        takes_seed=SEED in parameters or RNG in parameters,
        others=others,
    )


def _kind_of(parameter: inspect.Parameter) -> str | None:
    """None if a study could give no value that is like its default."""
    default = parameter.default
    annotated = _annotated_kind(parameter.annotation)
    if default is _EMPTY or default is None:
        return annotated or spec.ANY
    if isinstance(default, bool | np.bool_):
        return spec.FLAG
    if isinstance(default, numbers.Integral):
        return annotated if annotated in (spec.WHOLE, spec.FLOAT) else spec.NUMBER
    if isinstance(default, numbers.Real):
        return spec.WHOLE if annotated == spec.WHOLE and float(default).is_integer() else spec.FLOAT
    if isinstance(default, str):
        return spec.TEXT
    if isinstance(default, PurePath):
        return spec.PATH
    if isinstance(default, list | tuple | np.ndarray) and np.iterable(default):
        return spec.LIST if all(isinstance(item, numbers.Real) and math.isfinite(item) for item in default) else None
    return None


def _annotated_kind(annotation: object) -> str | None:
    """It goes by the annotation's words, since that may be text, and `int | None` counts as `int`."""
    words = set(re.findall(r"\w+", str(annotation))) - _WORDS_AROUND_TYPES
    return _KINDS_BY_ANNOTATION.get(words.pop()) if len(words) == 1 else None


def _stored_default(default: Any, kind: str) -> Any:
    if default is _EMPTY or default is None:
        return None
    if kind == spec.FLAG:
        return bool(default)
    if kind == spec.WHOLE:
        return int(default)
    if kind == spec.TEXT:
        return None if Path(default).is_absolute() else str(default)  # it may lead into the model's present folder
    if kind == spec.PATH:
        return None if default.is_absolute() else str(default)
    if kind == spec.LIST:
        return [float(item) for item in default]
    return float(default) if math.isfinite(default) else None


def _names_mentioned(function: Callable[..., Any]) -> set[str] | None:
    """Return the variables that a plain function's code uses, or None if it may use any."""
    if not inspect.isfunction(function) or hasattr(function, "__wrapped__") or hasattr(function, "__signature__"):
        return None
    code = function.__code__
    if not _WAYS_TO_READ_ANY_NAME.isdisjoint(code.co_names):
        return None
    names = set(code.co_cellvars)
    for instruction in dis.get_instructions(code):
        if "FAST" in instruction.opname:
            names.update(instruction.argval if isinstance(instruction.argval, tuple) else [instruction.argval])
    return names


class Caller:
    """Calls a function with values in the types that it would have had from its author."""

    def __init__(self, function: Callable[..., Any], signature: Signature) -> None:
        self._function = function
        self._arguments = signature.arguments
        self._parameters = inspect.signature(function).parameters
        self.takes_seed = SEED in self._parameters
        self.takes_rng = RNG in self._parameters
        self._by_position = [one for one in self._parameters.values() if one.kind == one.POSITIONAL_ONLY]

    def keywords(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments for a point. Those that the study leaves alone keep the function's own default."""
        keywords = {}
        for name, argument in self._arguments.items():
            value = values.get(name)
            comparable = list(value) if isinstance(value, tuple) else value
            if value is not None and comparable != argument.default:
                keywords[argument.name] = self._as_expected(value, argument)
            elif argument.kind == spec.LIST:  # each call gets a copy, which it may change
                keywords[argument.name] = self._parameters[argument.name].default
        return keywords

    def _as_expected(self, value: Any, argument: Argument) -> Any:
        if argument.kind == spec.PATH:
            return Path(value)
        if argument.kind == spec.LIST:
            return _like(self._parameters[argument.name].default, value)
        if isinstance(value, tuple):
            return [_whole_if_possible(item) for item in value]
        if argument.kind in (spec.NUMBER, spec.ANY):
            return _whole_if_possible(value)
        return value

    def call(self, keywords: dict[str, Any]) -> Any:
        if not self._by_position:
            return self._function(**keywords)
        leading = [keywords.pop(parameter.name, parameter.default) for parameter in self._by_position]
        return self._function(*leading, **keywords)


def _whole_if_possible(value: Any) -> Any:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT_WHOLE
    return int(value) if is_whole else value


def _like(default: Any, items: tuple[float, ...]) -> Any:
    """Return the items in the kind of sequence that the default is."""
    if all(isinstance(item, numbers.Integral) for item in default):
        items = tuple(map(_whole_if_possible, items))
    if isinstance(default, np.ndarray):
        return np.array(items)
    return list(items) if isinstance(default, list) else items
