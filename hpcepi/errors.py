"""The two errors that users meet, and help with wording them."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import PurePath


class InputError(ValueError):
    """A file, a key or an argument is wrong. Commands exit 2."""


class RunError(RuntimeError):
    """A study failed or is incomplete. Commands exit 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    if close := get_close_matches(word[:100].casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[close[0]]}?"
    return f"Choose from {listing(names, 30)}." if names else "There are none."


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def describe_exception(error: BaseException, model_file: str) -> str:
    """What a model raised, with the line of the user's file in place of a traceback."""
    if isinstance(error, RunError | InputError):
        return str(error)
    name = PurePath(model_file).name
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if PurePath(frame.filename).name == name
    ]
    return f"{type(error).__name__}: {error}" + (f" ({model_file}, line {lines[-1]})" if lines else "")
