"""Enter a cohort in a calendar, each person in a cell drawn from a fixed distribution.

A calendar is a ring of counters whose length is a power of two. There are three exact ways, by the cohort's size:

- a few people are drawn one by one from an alias table;
- more are tallied in vector lanes against the likeliest cells' chances, rounded down to 16 bits, and whoever falls in
  the remainder is drawn from an alias table of that remainder;
- a crowd takes one binomial draw for each cell.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.jit import bare_kernel, inline, routine
from hpcepi.rng.alias import ALIAS_ROW, fill_alias_rows, pick
from hpcepi.rng.binomial import binomial_chance, chance
from hpcepi.rng.generator import Stream, next_word
from hpcepi.rng.tally import LANES, tally

_FEW = 7
_CROWD_ROW = np.dtype([("cell", "i8"), ("p", "f8"), ("hazard", "f8"), ("odds", "f8")])  # given no earlier row
_LANES = np.dtype([("cells", "i4", LANES), ("thresholds", "u2", (LANES, 4)), ("counts", "u2", LANES)])


class Delays(NamedTuple):
    rows: np.ndarray  # two alias tables of one size: of the whole distribution, then of the remainder
    crowd_rows: np.ndarray
    lanes: Any
    used_lanes: int
    crowd: int  # from this many people on, binomial draws are the cheapest way
    reach: int  # the furthest cell


def new_calendar(cells: int) -> np.ndarray:
    return np.zeros(1 << cells.bit_length(), np.int64)


def delays(chances: np.ndarray) -> Delays:
    """The table that sends a person `k` cells ahead with a chance in proportion to `chances[k]`."""
    cells = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
    size = 1 << (len(cells) - 1).bit_length()
    whole = np.zeros(size)
    whole[: len(cells)] = chances[cells] / np.cumsum(chances)[-1]
    used = min(LANES, int(np.count_nonzero(whole > 5e-4)))
    units = np.floor(whole[:used] * 2**16 * (1 - 1e-9))  # short of 2**16, whatever the rounding
    remainder = whole.copy()
    remainder[:used] -= units / 2**16

    lanes = np.zeros(1, _LANES)[0]
    lanes["cells"][:used], lanes["thresholds"][:used] = cells[:used], np.cumsum(units)[:, None]
    rows, crowd_rows = np.zeros(2 * size, ALIAS_ROW), np.zeros(len(cells), _CROWD_ROW)
    rows["value"][: len(cells)] = rows["value"][size : size + len(cells)] = crowd_rows["cell"] = cells
    cost_of_one = 1 + 8 * (1 - units.sum() / 2**16)
    crowd = min(int(80 * np.count_nonzero(whole > 0.002 * whole[0]) / cost_of_one), 2**16 - 1)
    _fill_crowd_rows(crowd_rows, whole)
    fill_alias_rows(rows[:size], whole, np.empty(size, np.int64))
    fill_alias_rows(rows[size:], remainder, np.empty(size, np.int64))
    return Delays(rows, crowd_rows, lanes, used, crowd, int(cells.max()))


@bare_kernel
def _fill_crowd_rows(rows: np.ndarray, chances: np.ndarray) -> None:
    total = 0.0
    for j in range(len(rows) - 1, -1, -1):
        total += chances[j]
        rows[j]["p"], rows[j]["hazard"], rows[j]["odds"] = chance(chances[j] / total if total > 0.0 else 1.0)


@inline
def _schedule_singly(stream: Stream, people: int, table: Delays, first: int, calendar: np.ndarray, now: int) -> None:
    last_row = len(table.rows) // 2 - 1
    for _ in range(people):
        cell = pick(next_word(stream), table.rows, first, last_row)
        calendar[np.uint64((now + cell) & (len(calendar) - 1))] += 1


@inline
def _schedule_in_lanes(stream: Stream, people: int, table: Delays, calendar: np.ndarray, now: int) -> int:
    """Returns how many fell in the remainder."""
    cells, counts = table.lanes["cells"], table.lanes["counts"]
    tally(stream, people, table.lanes["thresholds"], counts)
    placed = 0
    for lane in range(table.used_lanes):
        below = np.int64(counts[lane])
        calendar[np.uint64((now + cells[lane]) & (len(calendar) - 1))] += below - placed
        placed = int(below)
    return people - placed


@routine
def _schedule_crowd(stream: Stream, people: int, rows: np.ndarray, calendar: np.ndarray, now: int) -> None:
    for row in rows:
        count = binomial_chance(stream, people, (row["p"], row["hazard"], row["odds"]))
        calendar[(now + row["cell"]) & (len(calendar) - 1)] += count
        people -= count
        if people == 0:
            break


@inline
def schedule(stream: Stream, people: int, table: Delays, calendar: np.ndarray, now: int) -> None:
    """Add `people` to the cells of `calendar` from `now` on."""
    first_row = 0
    if people >= _FEW:
        if people >= table.crowd:
            _schedule_crowd(stream, people, table.crowd_rows, calendar, now)
            return
        people = _schedule_in_lanes(stream, people, table, calendar, now)
        first_row = len(table.rows) // 2
    _schedule_singly(stream, people, table, first_row, calendar, now)


@inline
def take(calendar: np.ndarray, now: int) -> int:
    """Empty one cell, and return who was in it."""
    cell = np.uint64(now & (len(calendar) - 1))
    people = calendar[cell]
    calendar[cell] = 0
    return people
