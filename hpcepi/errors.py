"""The errors that users meet, and help with wording them."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import PurePath

_MOST_LETTERS_COMPARED = 100  # comparing very long words is slow
_MOST_CHOICES_SHOWN = 30


class InputError(ValueError):
    """A file, a key or an argument is wrong. Commands exit 2."""


class NoRows(InputError):
    """A table has nothing to give. That may be so at only some dates of a forecast."""


class NoSuchLabel(NoRows):
    """No row of a table has the label that is asked for."""


class NoSuchPoint(InputError):
    """No point of some results meets the conditions."""


class RunError(RuntimeError):
    """A study failed or is incomplete. Commands exit 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `word`, or lists the names if none is near."""
    names = list(known)
    if not names:
        return "There are none."
    names_by_lower_case = {name.casefold(): name for name in names}
    wanted = word[:_MOST_LETTERS_COMPARED].casefold()
    close_matches = get_close_matches(wanted, names_by_lower_case, n=1)
    if close_matches:
        nearest = names_by_lower_case[close_matches[0]]
        return f"Did you mean {nearest}?"
    return f"Choose from {listing(names, _MOST_CHOICES_SHOWN)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first `most` items with commas, and count the rest: "a, b and 3 more"."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    left_out = len(words) - most
    if left_out > 0:
        return f"{shown} and {left_out:,} more"
    return shown


def counted(number: int, noun: str) -> str:
    """Put a number before a noun whose plural ends in s: "1 point", "2,000 points"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, a file or a key, in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def describe_exception(error: BaseException, model_file: str) -> str:
    """Say what a model raised, with the line of the user's file in place of a traceback."""
    if isinstance(error, RunError | InputError):
        return str(error)
    description = f"{type(error).__name__}: {error}"
    file_name = PurePath(model_file).name
    frames = traceback.extract_tb(error.__traceback__)
    for frame in reversed(frames):  # the innermost call first
        if PurePath(frame.filename).name == file_name:
            return f"{description} ({model_file}, line {frame.lineno})"
    return description
