"""Single values. Each function takes what a file or an argument gave, and returns it typed or says what is wrong."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import PurePath
from typing import Any, TypeVar

from hpcepi.errors import InputError, suggest

N = TypeVar("N", int, float)

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f'’]\d{3})+(\.\d+)?")
_LARGEST_WHOLE = 2**63 - 1


def show(value: object) -> str:
    """A value as a user would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(float(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(show, value))}]"
    return "" if value is None else str(value)


def describe(given: object) -> str:
    if isinstance(given, Mapping):
        return "a table"
    if isinstance(given, list | tuple):
        return "a list"
    shown = f'"{given}"' if isinstance(given, str) else show(given) or "nothing"
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def decimal(given: object) -> Decimal:
    """A number, with the digits that were written."""
    if isinstance(given, str):
        spelled = given.strip().replace("\u2212", "-")
        digits = spelled.removesuffix("%").rstrip()
        if _SPACED_THOUSANDS.fullmatch(digits):
            digits = re.sub(r"[^\d.+-]", "", digits)
        if not _NUMBER.fullmatch(digits):
            hint = " Use a decimal point, and no comma between thousands." if "," in given else ""
            raise InputError(f"expected a number, not {describe(given)}.{hint}")
        result = Decimal(digits).scaleb(-2) if spelled.endswith("%") else Decimal(digits)
    elif isinstance(given, numbers.Real) and not isinstance(given, bool):
        result = Decimal(int(given)) if isinstance(given, numbers.Integral) else Decimal(repr(float(given)))
    else:
        raise InputError(f"expected a number, not {describe(given)}.")
    if not math.isfinite(float(result)):
        raise InputError(f"expected a finite number, not {result:.6}.")
    return result


def in_unit(given: object, unit: str) -> object:
    """Where the unit is %, "5%" stands for 5. Anywhere else it is left to be read as 0.05."""
    if unit == "%" and isinstance(given, str):
        return given.strip().removesuffix("%")
    return given


def number(given: object) -> float:
    if type(given) is float and math.isfinite(given):
        return given + 0.0  # -0.0 becomes 0.0
    return float(decimal(given)) + 0.0


def whole(given: object) -> int:
    exact = decimal(given)
    if exact != exact.to_integral_value():
        raise InputError(f"expected a whole number, not {describe(given)}.")
    return within(int(exact), -_LARGEST_WHOLE, _LARGEST_WHOLE)


def within(value: N, least: float | None, most: float | None) -> N:
    if least is not None and value < least:
        raise InputError(f"must be at least {show(least)}, not {describe(value)}.")
    if most is not None and value > most:
        raise InputError(f"must be at most {most:,}, not {describe(value)}.")
    return value


def flag(given: object) -> bool:
    spelled = str(given).strip().casefold()
    if spelled not in ("true", "false", "yes", "no", "1", "0"):
        raise InputError(f"expected true or false, not {describe(given)}.")
    return spelled in ("true", "yes", "1")


def text(given: object) -> str:
    if isinstance(given, PurePath):
        return str(given)
    if not isinstance(given, str):
        raise InputError(f"expected text in quotes, not {describe(given)}.")
    if "\0" in given:
        raise InputError("text cannot hold a zero byte. Remove it.")
    return given.strip()


def items(given: Any) -> list[Any]:
    """A list, or the text of one such as "[0.2, 0.8]"."""
    if isinstance(given, str):
        return re.sub(r"[\[\],]", " ", given).split()
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError(f"expected a list such as [1, 2], not {describe(given)}.")
    return list(given)


def match(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` stands for, if letter case and spacing leave no doubt."""
    names = list(known)
    if word in names:
        return word
    alike = [name for name in names if _folded(name) == _folded(word)]
    return alike[0] if len(alike) == 1 else None


def _folded(word: str) -> str:
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", word).strip().casefold())


def choice(given: object, known: Iterable[str], problem: str = "") -> str:
    names = list(known)
    if (name := match(text(given), names)) is None:
        raise InputError(f"{problem or f'{describe(given)} is not a choice here'}. {suggest(str(given), names)}")
    return name


def assignments(pairs: Iterable[str]) -> dict[str, str]:
    """Arguments of the form KEY=VALUE."""
    result: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"expected KEY=VALUE, not {describe(pair)}.")
        if key in result:
            raise InputError(f"{key} is given twice. Keep one.")
        result[key] = value[1:-1] if len(value) > 1 and value[0] == value[-1] in "\"'" else value
    return result
