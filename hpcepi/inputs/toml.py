"""TOML files, read key by key so that every error names its key."""

import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from hpcepi.errors import InputError, located
from hpcepi.inputs import values
from hpcepi.inputs.code_page import UNDECODED
from hpcepi.inputs.text import LEGACY_ENCODING

T = TypeVar("T")

MOST_MEGABYTES = 4
REQUIRED: Any = object()

_HINTS = {
    r"[“”‘’„]": "Use straight quotes.",
    r"=\s*-?\d+,\d": "Use a decimal point, and no comma between thousands.",
    r"\d\s*%": 'Put a percentage in quotes, as "5%", or write 0.05.',
    r"[=\[,]\s*-?\.\d": "Write a zero before the decimal point.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "Write paths with / or in 'single quotes'.",
    r"=\s*([A-Za-z]|\d+[:A-DF-Za-df-z/*])": "Put text and expressions in quotes.",
}


def parse_toml(text: str) -> dict[str, Any]:
    try:
        content = tomllib.loads(text)
        if UNDECODED in text and UNDECODED in repr(content):  # in a comment it does no harm
            lines = enumerate(text.split("\n"), 1)
            number = next((n for n, line in lines if UNDECODED in line.partition("#")[0]), 1)
            raise InputError(f"line {number} {LEGACY_ENCODING}")
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("a value is nested too deeply or has too many digits. Simplify it.") from None
    return content


def _explain(problem: str, text: str) -> str:
    place = re.search(r"line (\d+)", problem)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()[:200]
    if UNDECODED in line.partition("#")[0]:
        return f"{place[0] if place else 'the last line'} {LEGACY_ENCODING}"
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "Lines read key = value.")
    if "overwrite" in problem or "twice" in problem:
        hint = "Give each key once."
    return f"not valid TOML: {problem} in `{line}`. {hint}"


class Section:
    """One table. With `known`, other keys are refused and near spellings such as `Seed` are accepted."""

    def __init__(self, content: object, name: str = "", known: Iterable[str] | None = None, problem: str = "") -> None:
        if not isinstance(content, Mapping):
            raise InputError(f"{name}: expected a table of keys and values, not {values.describe(content)}.")
        self.name = name
        self._content: dict[str, Any] = {}
        names = None if known is None else list(known)
        for written, value in content.items():
            with self.at(written):
                key = values.text(written) if names is None else values.choice(written, names, problem or "no such key")
                if key in self._content:
                    raise InputError(f"{key} is given twice. Keep one.")
            self._content[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __getitem__(self, key: str) -> Any:
        return self._content[key]

    def place(self, key: str) -> str:
        return f"{self.name} {key}".strip()

    def at(self, key: str) -> AbstractContextManager[None]:
        return located(self.place(key))

    def get(self, key: str, convert: Callable[[Any], T], default: Any = REQUIRED) -> T:
        with self.at(key):
            if key in self._content:
                return convert(self._content[key])
            if default is REQUIRED:
                raise InputError(f"this key is required. Add `{key} = …`.")
        return default

    def whole(self, key: str, least: int, most: int | None, default: Any = REQUIRED) -> int:
        return self.get(key, lambda given: values.within(values.whole(given), least, most), default)

    def choice(self, key: str, known: Iterable[str], default: Any = REQUIRED) -> str:
        return self.get(key, lambda given: values.choice(given, known), default)

    def section(self, key: str, known: Iterable[str] | None = None, problem: str = "") -> "Section":
        """A table inside this one, which is empty if absent."""
        return Section(self._content.get(key, {}), self.place(key) if self.name else f"[{key}]", known, problem)
