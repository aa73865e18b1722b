"""[data] with everything resolved. These classes are part of a study's manifest."""

import math
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from hpcepi.data.distributions import distribution_named
from hpcepi.data.distributions.interface import Distribution
from hpcepi.inputs.dates import show_day
from hpcepi.inputs.values import show
from hpcepi.models.process import Period

DATA_KEYS = ("file", "time", "where", "over", "period", "stamp", "floor", "particles", "start", "observe")


class Miss(NamedTuple):
    """The observation that no particle of a filter could have given, and the span of what they expected for it."""

    row: int
    cell: int
    lowest: float
    highest: float


class Column(Struct, frozen=True):
    """An observed column of the data file."""

    name: str
    distribution: str
    text: str  # as [data.observe] has it
    cells: list[str]  # its name or, with strata, one such as cases[north] for each combination of labels

    @property
    def family(self) -> Distribution:
        return distribution_named(self.distribution)


class Data(Struct, frozen=True):
    file: str
    columns: list[Column]
    over: list[str]  # in the order of the model's strata
    rows: list[Period]  # in the order of time
    values: list[list[float | None]]  # [row, cell of any column]
    days_written: list[int]  # for each row, the day by which the file dates it
    later: list[Period]  # those that follow the last row, up to the model's last day
    floor: float
    particles: int | None
    start: date | None  # of day 0

    @property
    def cells(self) -> list[str]:
        return [cell for column in self.columns for cell in column.cells]

    @property
    def observe(self) -> dict[str, str]:
        """The lines of [data.observe]."""
        return {column.name: column.text for column in self.columns}

    def column_of(self, cell: int) -> Column:
        return next(column for column, places in self.places_of_columns() if cell < places.stop)

    @property
    def periods(self) -> list[Period]:
        return [*self.rows, *self.later]

    @property
    def days_of_periods(self) -> list[int]:
        """The later periods are dated as the file would date them."""
        shift = self.days_written[-1] - self.rows[-1].until
        return [*self.days_written, *(period.until + shift for period in self.later)]

    def as_array(self) -> np.ndarray:
        """[row, cell], with NaN for what is missing."""
        return np.array(self.values, float)

    def padded_array(self) -> np.ndarray:
        """The same, with a row for each later period too."""
        return np.pad(self.as_array(), ((0, len(self.later)), (0, 0)), constant_values=math.nan)

    @property
    def values_of_replicate(self) -> int:
        """How many numbers a replicate keeps of its filter. See `Observed` in store/block.py."""
        return 3 + len(Miss._fields) + (len(self.rows) + len(self.periods)) * len(self.cells)

    def places_of_columns(self) -> Iterator[tuple[Column, slice]]:
        """Each column, and where its cells are among those of all."""
        first = 0
        for column in self.columns:
            yield column, slice(first, first + len(column.cells))
            first += len(column.cells)

    def essence(self) -> list[object]:
        """All that can change a likelihood."""
        observed = [[column.cells, "".join(column.text.split())] for column in self.columns]
        return [observed, self.rows, self.days_written, self.values, self.floor, self.particles]


def describe_miss(miss: Miss, data: Data) -> str:
    """Such as "on day 14, 31 was observed for cases, and the particles expected 0"."""
    row = int(miss.row)
    cell = int(miss.cell)
    day = data.days_written[row]
    when = show_day(day, data.start) if data.start else f"day {day}"
    expected = f"{miss.lowest:,.6g}" if miss.lowest == miss.highest else f"{miss.lowest:,.6g} to {miss.highest:,.6g}"
    seen = show(data.values[row][cell])
    sentence = f"on {when}, {seen} was observed for {data.cells[cell]}, and the particles expected {expected}"
    return f"{sentence} {data.column_of(cell).family.cause_of_miss}".strip()
