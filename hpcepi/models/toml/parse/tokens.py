"""An expression's text as a row of words, with errors that point at the word."""

import re
from itertools import islice
from typing import NoReturn

from hpcepi.errors import InputError

MOST_WORDS = 1000

_WORD = re.compile(
    r"""
    (?: [0-9]+ (?:_[0-9]+)* \.? [0-9]* | \.[0-9]+ ) (?:[eE][+-]?[0-9]+)?  # a number
    | [^\W\d]\w* (?: \. [^\W\d]\w* )?                                     # a name, or one such as illness.H
    | '[^']*' | "[^"]*"                                                  # a label or a date
    | \*\* | [<>=!]= | && | \|\|                                         # an operator of two signs
    | \S                                                                 # any other sign
    """,
    re.VERBOSE,
)
_QUOTED_OR_OTHER_MINUS = re.compile("""('[^']*'|"[^"]*")|[−–]""")
_UNQUOTED_DATE = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])(\d{4}([-/])\d\d?\2\d\d?|\d\d?([-/])\d\d?\3\d{4})(?![\w.])""")
_MOST_LETTERS_SHOWN = 40
_ADVICE = {
    "^": "Write powers with **.",
    "=": "Compare with ==.",
    "&": "Write and.",
    "&&": "Write and.",
    "|": "Write or.",
    "||": "Write or.",
    "×": "Multiply with *.",
    "·": "Multiply with *.",
    "!": "Write not.",
    "in": "Join single tests with or.",
    "'": "Close the quote.",
    "‘": "Use straight quotes.",
    "’": "Use straight quotes.",
    ",": "Use a decimal point and no comma between thousands, or check the brackets.",
}


def is_name(word: str) -> bool:
    return all(part.isidentifier() for part in word.split("."))


def is_quoted(word: str) -> bool:
    return len(word) > 1 and word[0] in "'\""


def refuse_unquoted_dates(text: str) -> None:
    for found in _UNQUOTED_DATE.finditer(text):
        if found.group(1):
            raise InputError(
                f"{found.group(1)} would be worked out as arithmetic. Write a date in quotes, as year-month-day: "
                "'2020-05-01'."
            )


class Words:
    def __init__(self, text: str) -> None:
        plain_text = _QUOTED_OR_OTHER_MINUS.sub(lambda found: found.group(1) or "-", text)
        self._text = " ".join(plain_text.split())
        self._matches = list(islice(_WORD.finditer(self._text), MOST_WORDS + 1))
        self._taken = 0
        if len(self._matches) > MOST_WORDS:
            raise InputError(f"it is longer than the limit of {MOST_WORDS:,} words. Split the flow or the outcome.")

    @property
    def next(self) -> str:
        """The next word, or nothing at the end."""
        if self._taken == len(self._matches):
            return ""
        return self._matches[self._taken].group()

    def take(self) -> str:
        word = self.next
        self._taken += 1
        return word

    def accept(self, *wanted: str) -> str:
        """Take the next word if it is one of these. Otherwise return nothing."""
        return self.take() if self.next in wanted else ""

    def expect(self, word: str) -> None:
        if not self.accept(word):
            self.fail(f"`{word}`", "Add it.")

    def fail(self, expected: str, advice: str) -> NoReturn:
        """Refuse the next word. `advice` is used unless that word is a common mistake."""
        found = "the end"
        before = self._text
        if self.next:
            found = f"`{self.next[:_MOST_LETTERS_SHOWN]}`"
            before = self._text[: self._matches[self._taken].start()]
        after = f" after `{before[-_MOST_LETTERS_SHOWN:].strip()}`" if before else ""
        if self._taken and self._matches[self._taken - 1].group() == "%":
            advice = "In an expression % takes a remainder. Write 0.05 for 5%."
        if before.endswith("'") and self.next.isidentifier():
            advice = "Put a label that has an apostrophe in double quotes."
        raise InputError(f"expected {expected}{after}, but found {found}. {_ADVICE.get(self.next, advice)}")
