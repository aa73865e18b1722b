"""The [parameters] of a TOML model, where text that is no number is an expression."""

import math
import re
from typing import Any, NamedTuple

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.language.evaluation import evaluate_constant
from hpcepi.models.language.syntax import parse

_LIKE_A_DATE = re.compile(r"\s*\d{1,4}([-/])\d{1,2}\1\d{2,4}\s*")  # it would be read as arithmetic


class ParameterTable(NamedTuple):
    given: dict[str, Any]  # as written and unchecked, except that arithmetic on numbers alone is worked out
    derived: dict[str, str]  # expressions on other parameters


def read_parameter_table(table: Section) -> ParameterTable:
    given = {}
    derived = {}
    for name in table:
        written = table[name]
        if not _is_expression(written):
            given[name] = written
            continue
        with table.at(name):
            expression = parse(written)
            if any(node.kind in ("name", "aggregate") for node in expression.walk()):
                derived[name] = written
            else:
                given[name] = _finite(evaluate_constant(expression))
    return ParameterTable(given, derived)


def _is_expression(written: object) -> bool:
    if not isinstance(written, str) or not written.strip() or _LIKE_A_DATE.fullmatch(written):
        return False
    try:
        values.number(written)
    except InputError:
        return True
    return False


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"it comes to {values.show(value)}, and must be a finite number.")
    return value
