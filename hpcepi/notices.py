"""What hpcepi tells the user beside its results, all on standard error."""

import sys
from collections.abc import Iterable
from contextlib import suppress


def say(message: str) -> None:
    with suppress(OSError):  # a closed terminal must not cost the open shards
        print(message, file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Each warning says why a number may mislead, where, and what to do. None changes the exit status."""
    for warning in warnings:
        say(f"warning: {warning}")
