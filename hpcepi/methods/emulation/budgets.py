"""`budget`: how many runs a method may choose. A budget that is raised goes on from the runs that were made."""

from itertools import pairwise

from hpcepi.errors import InputError
from hpcepi.inputs import values

MOST_RUNS = 10_000_000


def read_budgets(given: object, least: int, most: int) -> list[int]:
    """Read one budget, or the series through which it has been raised."""
    written = given if isinstance(given, list | tuple) else [given]
    budgets = [values.within(values.whole(one), least, most) for one in written]
    if not budgets or any(later <= earlier for earlier, later in pairwise(budgets)):
        raise InputError(
            "give the number of runs, or the rising series through which it was raised, as in [500, 1000]."
        )
    return budgets


def join_budgets(stored: list[int], wanted: list[int]) -> list[int] | None:
    """Return the series that a folder has once it is asked for these, or None if it cannot come to them."""
    if wanted[: len(stored)] == stored and bool(wanted) == bool(stored):
        return wanted
    if not stored or len(wanted) != 1 or wanted[0] < stored[-1]:
        return None
    return stored if wanted[0] == stored[-1] else [*stored, *wanted]


def show_budgets(budgets: list[int]) -> str:
    return str(budgets[0] if len(budgets) == 1 else budgets or "not set")
