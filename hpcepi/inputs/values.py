"""Single values. Each reader takes what a file or an argument gave, and returns it typed or raises InputError."""

import math
import numbers
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import PurePath
from typing import Any, TypeVar

from hpcepi.errors import InputError, suggest

N = TypeVar("N", int, float)

# Such as 12, -0.5, .5, 1_000 or 2e-3.
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
# Spaces or apostrophes between groups of three digits, such as 20 000 or 20'000.5.
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f'’]\d{3})+(\.\d+)?")
_THOUSANDS_MARK = re.compile(r"[ \u00a0\u202f'’]")
_LIST_PUNCTUATION = re.compile(r"[\[\],]")  # square brackets and commas
_GAP_IN_A_NAME = re.compile(r"[\s-]+")  # spaces and hyphens

_TYPESET_MINUS = "\u2212"
_QUOTES = ('"', "'")
_WORDS_FOR_TRUE = ("true", "yes", "1")
_WORDS_FOR_FALSE = ("false", "no", "0")

_LARGEST_WHOLE = 2**63 - 1  # what 64 bits hold
_SMALLEST_WITH_EXPONENT = 1e16  # from here on, Python writes a float as 1e+16
_LONGEST_DESCRIPTION = 60
_ELLIPSIS = "..."


def show(value: object) -> str:
    """Write a value as a user would type it. None gives the empty text."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        if value.is_integer() and abs(value) < _SMALLEST_WITH_EXPONENT:
            return str(int(value))
        return repr(float(value))  # a NumPy float would show its type
    if isinstance(value, list | tuple):
        shown_items = ", ".join(map(show, value))
        return f"[{shown_items}]"
    return str(value)


def describe(given: object) -> str:
    """Name a value briefly for a message. Text is quoted, and a table or a list is only called that."""
    if isinstance(given, Mapping):
        return "a table"
    if isinstance(given, list | tuple):
        return "a list"
    shown = f'"{given}"' if isinstance(given, str) else show(given)
    if not shown:
        return "nothing"
    if len(shown) > _LONGEST_DESCRIPTION:
        kept = _LONGEST_DESCRIPTION - len(_ELLIPSIS)
        return shown[:kept] + _ELLIPSIS
    return shown


def decimal(given: object) -> Decimal:
    """Read a finite number, or the text of one, with exactly the digits that were written. "5%" is 0.05."""
    if isinstance(given, str):
        exact = _decimal_from_text(given)
    elif isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise InputError(f"expected a number, not {describe(given)}.")
    elif isinstance(given, numbers.Integral):
        exact = Decimal(int(given))
    else:
        exact = Decimal(repr(float(given)))  # 0.1, and not the binary fraction nearest to it
    if not math.isfinite(float(exact)):
        raise InputError(f"expected a finite number, not {exact:.6}.")
    return exact


def _decimal_from_text(given: str) -> Decimal:
    spelled = given.strip().replace(_TYPESET_MINUS, "-")
    digits = spelled.removesuffix("%").rstrip()
    if _SPACED_THOUSANDS.fullmatch(digits):
        digits = _THOUSANDS_MARK.sub("", digits)
    if not _NUMBER.fullmatch(digits):
        message = f"expected a number, not {describe(given)}."
        if "," in given:
            message += " Use a decimal point, and no comma between thousands."
        raise InputError(message)
    if spelled.endswith("%"):
        return Decimal(digits).scaleb(-2)  # a hundredth
    return Decimal(digits)


def in_unit(given: object, unit: str) -> object:
    """Drop the sign from "5%" where the unit is %, so that it is read as 5. Anywhere else it stays, and means 0.05."""
    if unit == "%" and isinstance(given, str):
        return given.strip().removesuffix("%")
    return given


def number(given: object) -> float:
    """Read a finite number as a float, in any form that `decimal` takes."""
    # Adding 0.0 turns -0.0 into 0.0.
    if type(given) is float and math.isfinite(given):
        return given + 0.0
    if type(given) is str and given.isascii() and given.isdigit() and len(given) <= sys.float_info.dig:
        return float(given)  # as most cells of a data file are
    return float(decimal(given)) + 0.0


def whole(given: object) -> int:
    """Read a whole number that fits 64 bits. It may be written as 2e4 or 20000.0."""
    exact = decimal(given)
    if exact != exact.to_integral_value():
        raise InputError(f"expected a whole number, not {describe(given)}.")
    return within(int(exact), -_LARGEST_WHOLE, _LARGEST_WHOLE)


def within(value: N, least: float | None, most: float | None) -> N:
    """Return `value` if it lies from `least` to `most`. A limit of None is no limit."""
    if least is not None and value < least:
        raise InputError(f"must be at least {show(least)}, not {describe(value)}.")
    if most is not None and value > most:
        raise InputError(f"must be at most {most:,}, not {describe(value)}.")
    return value


def flag(given: object) -> bool:
    """Read true or false, which may also be written as yes or no, or as 1 or 0."""
    word = str(given).strip().casefold()
    if word in _WORDS_FOR_TRUE:
        return True
    if word in _WORDS_FOR_FALSE:
        return False
    raise InputError(f"expected true or false, not {describe(given)}.")


def text(given: object) -> str:
    """Read text, without the spaces around it. A path counts as text."""
    if isinstance(given, PurePath):
        return str(given)
    if not isinstance(given, str):
        raise InputError(f"expected text in quotes, not {describe(given)}.")
    if "\0" in given:
        raise InputError("text cannot hold a zero byte. Remove it.")
    return given.strip()


def items(given: Any) -> list[Any]:
    """Read a list, or the text of one such as "[0.2, 0.8]". The items themselves are not checked."""
    if isinstance(given, str):
        return _LIST_PUNCTUATION.sub(" ", given).split()
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError(f"expected a list such as [1, 2], not {describe(given)}.")
    return list(given)


def match(word: str, known: Iterable[str]) -> str | None:
    """Return the known name that `word` stands for, whatever its letter case and spacing.

    The result is None if no name fits, or if several do and none exactly. `n` also stands for `n_`, which is what the
    results call a function's argument of a reserved name.
    """
    names = list(known)
    for exact in (word, f"{word}_"):
        if exact in names:
            return exact
    wanted = _plain_spelling(word)
    alike = [name for name in names if _plain_spelling(name) == wanted]
    alike = alike or [name for name in names if _plain_spelling(name) == f"{wanted}_"]
    if len(alike) == 1:
        return alike[0]
    return None


def _plain_spelling(word: str) -> str:
    """Turn "Half width" or "half-width" into "half_width"."""
    normalised = unicodedata.normalize("NFKC", word)
    lower_case = normalised.strip().casefold()
    return _GAP_IN_A_NAME.sub("_", lower_case)


def choice(given: object, known: Iterable[str], problem: str = "") -> str:
    """Read one of the `known` names, as `match` finds it. `problem` is what to say of any other word."""
    names = list(known)
    name = match(text(given), names)
    if name is None:
        problem = problem or f"{describe(given)} is not a choice here"
        raise InputError(f"{problem}. {suggest(str(given), names)}")
    return name


def assignments(pairs: Iterable[str]) -> dict[str, str]:
    """Read arguments of the form KEY=VALUE into a dict of texts. A value may stand in quotes."""
    assigned: dict[str, str] = {}
    for pair in pairs:
        key, equals_sign, value = pair.partition("=")
        if "." in key or "[" in key:  # it ends in a label, which may be such as >=75
            key, equals_sign, value = pair.rpartition("=")
        key = key.strip()
        if not key or not equals_sign:
            raise InputError(f"expected KEY=VALUE, not {describe(pair)}.")
        if key in assigned:
            raise InputError(f"{key} is given twice. Keep one.")
        assigned[key] = _without_quotes(value.strip())
    return assigned


def _without_quotes(value: str) -> str:
    if len(value) > 1 and value.startswith(_QUOTES) and value[-1] == value[0]:
        return value[1:-1]
    return value


def names(given: object) -> list[str]:
    """Read one name, or a list of them."""
    return [text(item) for item in ([given] if isinstance(given, str) else items(given))]
