"""An input whose values stand in the model itself."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from itertools import pairwise

import numpy as np

from hpcepi.errors import InputError, counted
from hpcepi.inputs import values
from hpcepi.inputs.dates import as_day
from hpcepi.inputs.toml import Section
from hpcepi.models.toml.inputs.entries import Entries, all_positions
from hpcepi.models.toml.inputs.model_data import Strata

_EXAMPLES = '{ days = [0, 30], values = [1, 0.5] } or { file = "people.csv", column = "births", time = "day" }'


class InlineInput:
    """Its days and its values are as they were written: numbers, or the text of expressions."""

    def __init__(self, table: Section, name: str, strata: Strata, start: date | None) -> None:
        if not isinstance(table[name], Mapping):
            raise InputError(f"{table.place(name)}: expected a table such as {_EXAMPLES}.")
        entry = table.section(name, ("days", "values", "between", "over", "file"))
        self._strata = strata
        self.over = read_over(entry, strata)
        self.days = entry.get("days", lambda given: _read_days(given, start), [])
        self.is_linear = read_between(entry, follows_time=bool(self.days))
        if not self.days and not self.over:
            raise InputError(f"{entry.name}: give it `days` or `over`, as in {_EXAMPLES}.")
        self.values = entry.get("values", self._read_values)  # flat, by day and then in the order of `over`

    def _read_values(self, given: object) -> list[object]:
        items = [given]
        levels = [("day", "", len(self.days))] if self.days else []
        levels += [("label", f" of {name}", self._strata.axes[name].size) for name in self.over]
        for noun, of_stratum, size in levels:
            lists = [values.items(item) for item in items]
            for listed in lists:
                if len(listed) != size:
                    needed = counted(size, noun) + of_stratum
                    raise InputError(f"a list has {counted(len(listed), 'value')} for {needed}. Give one for each.")
            items = [item for listed in lists for item in listed]
        return items

    def as_entries(self) -> Entries | None:
        """None if it holds an expression."""
        with suppress(InputError):
            numbers = np.array([values.number(item) for item in self.values])
            days = np.array([values.number(day) for day in self.days])
            sizes = [self._strata.axes[name].size for name in self.over]
            _, *positions = all_positions([max(len(days), 1), *sizes])
            of_entries = np.repeat(days, math.prod(sizes)) if self.days else None
            return Entries(self.over, positions, numbers, of_entries, is_linear=self.is_linear, lacks_labels=True)
        return None


def _read_days(given: object, start: date | None) -> list[object]:
    days = [as_day(item, start) for item in values.items(given)]
    if not days:
        raise InputError("the list is empty. Begin it with day 0.")
    numbers = []
    for day in days:
        with suppress(InputError):  # an expression is checked at each point
            numbers.append(values.number(day))
    for earlier, later in pairwise(numbers):
        if later <= earlier:
            raise InputError(f"day {values.show(later)} follows day {values.show(earlier)}. List them in rising order.")
    return days


def read_over(entry: Section, strata: Strata) -> list[str]:
    over = entry.get("over", lambda given: [strata.require(name) for name in values.names(given)], [])
    if len(over) > len(set(over)) + 1:
        raise InputError(f"{entry.place('over')}: only one stratum can stand twice, to make a matrix. Split the input.")
    return over


def read_between(entry: Section, *, follows_time: bool) -> bool:
    """Return whether it is linear."""
    if "between" in entry and not follows_time:
        raise InputError(f"{entry.place('between')}: the input has no times. Give it `time` or `days`, or drop this.")
    return entry.choice("between", ("hold", "linear"), "hold") == "linear"
