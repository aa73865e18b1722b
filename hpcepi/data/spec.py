"""[data] with everything resolved. These classes are part of a study's manifest."""

import math
from collections.abc import Iterator
from datetime import date
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hpcepi.data.distributions import distribution_named
from hpcepi.data.distributions.interface import Distribution
from hpcepi.inputs.dates import show_day
from hpcepi.inputs.values import show
from hpcepi.models.kinds import Coupling
from hpcepi.models.process import Period, Schedule

Grid = list[list[float | None]]  # [row, cell], with None for what is missing


class Miss(NamedTuple):
    """The observation that no particle of a filter could have given, and the span of what they expected for it."""

    stop: int  # its place among `Data.stops`
    cell: int  # among those of all sources
    lowest: float
    highest: float


class Censored(NamedTuple):
    """A count of which only the range is known."""

    row: int
    cell: int
    least: int
    most: int


class LongerPeriod(NamedTuple):
    """A cell that counts from an earlier day than its row, since the running total before it is missing."""

    row: int
    cell: int
    after: int


class Incomplete(NamedTuple):
    """A cell of a recent row, whose report will still change."""

    row: int
    cell: int
    share: float  # of its final count
    variance: float = 0.0  # of a share that was learnt, relative to its square
    ratios: tuple[float, ...] = ()  # of final to reported counts in the past, if some of those fell
    weights: tuple[float, ...] = ()  # of the ratios


class Column(Struct, frozen=True):
    """A line of `observe`."""

    name: str
    distribution: str
    text: str  # as it is written
    cells: list[str]  # its name or, with strata, one such as cases[north] for each combination of labels
    given: dict[str, Grid] = {}  # the other columns of its file that it reads
    # Only messages need these two.
    counts_events: bool = True  # whether it observes a flow
    is_cumulative: bool = False  # whether its values are differences

    @property
    def family(self) -> Distribution:
        return distribution_named(self.distribution)


class Source(Struct, frozen=True):
    """Some columns of one file that have the same periods."""

    file: str
    columns: list[Column]
    over: list[str]  # in the order of the model's strata
    rows: list[Period]  # in the order of time
    values: Grid  # with the cells of all columns
    later: list[Period]  # those that follow the last row, up to the model's last day
    days_written: list[int]  # for each row and each later period, the day by which the file dates it
    floor: float
    table: int = 0  # the place of its table in [[data]]
    censored: list[Censored] = []  # these have no values
    longer: list[LongerPeriod] = []
    blocks: list[int] = []  # with those, the place of the label of each cell of one column
    incomplete: list[Incomplete] = []

    @property
    def cells(self) -> list[str]:
        return [cell for column in self.columns for cell in column.cells]

    @property
    def periods(self) -> list[Period]:
        return [*self.rows, *self.later]

    def places_of_columns(self) -> Iterator[tuple[Column, slice]]:
        """Each column, and where its cells are among those of all."""
        first = 0
        for column in self.columns:
            yield column, slice(first, first + len(column.cells))
            first += len(column.cells)

    def column_of(self, cell: int) -> Column:
        return next(column for column, places in self.places_of_columns() if cell < places.stop)

    def as_array(self) -> np.ndarray:
        """[period, cell], with NaN for what is missing, censored or still to come."""
        return np.pad(np.array(self.values, float), ((0, len(self.later)), (0, 0)), constant_values=math.nan)

    def is_observed(self) -> np.ndarray:
        """[period, cell]"""
        has_value = ~np.isnan(self.as_array())
        for row, cell, _, _ in self.censored:
            has_value[row, cell] = True
        return has_value

    def list_horizons(self, as_of: int | None) -> np.ndarray:
        """Return that of each period. The last that ends by `as_of`, or else the last row, has -1."""
        past = len(self.rows) if as_of is None else sum(period.until <= as_of for period in self.periods)
        return np.arange(len(self.periods)) - past

    def longer_rows(self) -> list[tuple[int, int]]:
        """Each row and first day that `longer` has. In `schedule` their periods follow the others."""
        return sorted({(row, after) for row, _, after in self.longer})

    def schedule(self) -> Schedule:
        """In a later period, a column that a line reads keeps its last value."""
        longer = self.longer_rows()
        periods = [*self.periods, *(Period(after, self.rows[row].until) for row, after in longer)]
        columns: dict[str, dict[str, np.ndarray]] = {column.name: {} for column in self.columns}
        for column in self.columns:
            for name, rows in column.given.items():
                given = np.array(rows, float)
                last_rows = len(given) - 1 - np.argmax(~np.isnan(given[::-1]), axis=0)
                last = given[last_rows, np.arange(given.shape[1])]
                of_longer = given[[row for row, _ in longer]]
                columns[column.name][name] = np.vstack([given, np.tile(last, (len(self.later), 1)), of_longer]).T
        return Schedule({column.name: column.text for column in self.columns}, periods, columns)

    def of_label(self, stratum: str, label: int) -> "Source":
        own = [cell for cell, block in enumerate(self.blocks) if block == label]
        kept = [places.start + cell for _, places in self.places_of_columns() for cell in own]
        new_places = {cell: place for place, cell in enumerate(kept)}

        def picked(grid: Grid, cells: list[int]) -> Grid:
            return [[row[cell] for cell in cells] for row in grid]

        columns = [
            replace(
                column,
                cells=[column.cells[cell] for cell in own],
                given={name: picked(grid, own) for name, grid in column.given.items()},
            )
            for column in self.columns
        ]
        return replace(
            self,
            columns=columns,
            over=[name for name in self.over if name != stratum],
            values=picked(self.values, kept),
            censored=[one._replace(cell=new_places[one.cell]) for one in self.censored if one.cell in new_places],
            longer=[one._replace(cell=new_places[one.cell]) for one in self.longer if one.cell in new_places],
            blocks=[],
            incomplete=[one._replace(cell=new_places[one.cell]) for one in self.incomplete if one.cell in new_places],
        )

    def essence(self) -> list[object]:
        observed = [[column.cells, "".join(column.text.split())] for column in self.columns]
        return [observed, self.rows, self.days_written[: len(self.rows)], self.values, self.floor]

    def further_essence(self) -> list[object]:
        """What only some sources have."""
        parts = [[column.given for column in self.columns if column.given], self.censored, self.longer]
        return [part for part in (parts, self.incomplete) if any(part)]


class Series(Struct, frozen=True):
    """The values of one line, without regard to any model."""

    ends: list[int]  # the last day of each period
    by_cell: Grid  # [cell, period]


class Blocks(Struct, frozen=True):
    """The stratum whose labels a filter weighs and resamples by themselves."""

    stratum: str
    labels: list[str]
    coupling: Coupling


class Data(Struct, frozen=True):
    sources: list[Source]
    particles: int | None
    start: date | None  # of day 0
    blocks: Blocks | None = None
    as_of: int | None = None  # under [forecast]
    newest_version: int | None = None  # without it, the day of the last under `published`

    @property
    def block_count(self) -> int:
        return len(self.blocks.labels) if self.blocks else 1

    @property
    def has_separate_labels(self) -> bool:
        """Whether each label can be filtered without the others."""
        return self.blocks is not None and self.blocks.coupling == Coupling.NONE

    def of_label(self, label: int) -> "Data":
        assert self.blocks
        sources = [source.of_label(self.blocks.stratum, label) for source in self.sources]
        return replace(self, sources=sources, blocks=None)

    def cells_of_label(self, label: int) -> list[int]:
        """Return their places among the cells of all sources."""
        blocks = [block for source in self.sources for _ in source.columns for block in source.blocks]
        return [cell for cell, block in enumerate(blocks) if block == label]

    @property
    def columns(self) -> list[Column]:
        return [column for source in self.sources for column in source.columns]

    def find_column(self, name: str) -> tuple[Source, slice] | None:
        """Return its source, and where its cells are in that."""
        places = (
            (source, cells) for source in self.sources for one, cells in source.places_of_columns() if one.name == name
        )
        return next(places, None)

    @property
    def observe(self) -> dict[str, str]:
        return {column.name: column.text for column in self.columns}

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(source.file for source in self.sources))

    @property
    def stops(self) -> list[int]:
        """The days on which rows end, where a filter weighs and resamples."""
        return sorted({row.until for source in self.sources for row in source.rows})

    @property
    def last_row(self) -> int:
        """The day on which the last row of any source ends."""
        return max((source.rows[-1].until for source in self.sources), default=0)

    def count_days_seen(self, start: date | None) -> int:
        """Return the last day of which it knows anything, counted from another start."""
        shift = (self.start - start).days if self.start and start else 0
        return max(self.last_row, self.as_of or 0, self.newest_version or 0) + shift

    @property
    def last_day(self) -> int:
        """The day on which the last period of a forecast ends."""
        return max((source.periods[-1].until for source in self.sources), default=0)

    @property
    def days_written(self) -> list[int]:
        return sorted({day for source in self.sources for day in source.days_written})

    @property
    def first_cells(self) -> list[int]:
        """Where the cells of each source begin among those of all."""
        return list(accumulate((len(source.cells) for source in self.sources), initial=0))

    def shapes(self, *, with_later: bool) -> list[tuple[int, int]]:
        """The periods and the cells of each source."""
        return [(len(one.rows) + with_later * len(one.later), len(one.cells)) for one in self.sources]

    def count_values(self, *, with_later: bool) -> int:
        return sum(map(math.prod, self.shapes(with_later=with_later)))

    @property
    def values_of_replicate(self) -> int:
        """How many numbers a replicate keeps of its filter. See `Observed` in inference/diagnostics.py."""
        return 3 + len(Miss._fields) + self.count_values(with_later=False) + self.count_values(with_later=True)

    def essence(self) -> list[object]:
        """All that can change a likelihood."""
        first, *others = self.sources
        of_others = [[*source.essence(), *source.further_essence()] for source in others]
        of_blocks = [self.blocks.stratum] if self.blocks else []
        return [*first.essence(), self.particles, *first.further_essence(), *of_others, *of_blocks]


def from_single_source(stored: dict[str, Any]) -> dict[str, Any]:
    """Turn the JSON of [data] in formats 1 and 2, which had one source, into that of `Data`."""
    source = dict(stored)
    shared = {key: source.pop(key) for key in ("particles", "start")}
    shift = source["days_written"][-1] - source["rows"][-1][1]
    source["days_written"] = [*source["days_written"], *(until + shift for _, until in source["later"])]
    return {"sources": [source], **shared}


def describe_miss(miss: Miss, data: Data) -> str:
    """Such as "on day 14, 31 was observed for cases, and the particles expected 0"."""
    number = int(np.searchsorted(data.first_cells, miss.cell, side="right")) - 1
    source = data.sources[number]
    cell = int(miss.cell) - data.first_cells[number]
    row = [period.until for period in source.rows].index(data.stops[int(miss.stop)])

    day = source.days_written[row]
    when = show_day(day, data.start) if data.start else f"day {day}"
    expected = f"{miss.lowest:,.6g}" if miss.lowest == miss.highest else f"{miss.lowest:,.6g} to {miss.highest:,.6g}"
    ranges = [f"{one.least} to {one.most}" for one in source.censored if one[:2] == (row, cell)]
    seen = f"on {when}, {ranges[0] if ranges else show(source.values[row][cell])} was observed for {source.cells[cell]}"
    family = source.column_of(cell).family
    if family.draw is None:
        return f"{seen}, to which its own density gives no chance"
    return f"{seen}, and the particles expected {expected} {family.cause_of_miss}".strip()
