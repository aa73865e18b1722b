"""Multinomial draws that enter a cohort in a calendar, each person in a cell drawn from a fixed distribution of delays.

A calendar is a ring of counters whose length is a power of two. There are three exact ways, by the cohort's size:

- a few people are drawn one by one from an alias table;
- more are tallied in vectors against the likeliest delays' chances, rounded down to 16 bits, and whoever falls in the
  remainder is drawn from an alias table of that remainder;
- a crowd takes one binomial draw for each delay.

The constants that choose between these ways decide which draws are made, so a change to one changes the results.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.jit import bare_kernel, inline, rare_routine
from hpcepi.rng.alias import ALIAS_ROW, fill_alias_rows, pick
from hpcepi.rng.binomial import Chance, as_chance, binomial_chance
from hpcepi.rng.generator import Stream, next_word
from hpcepi.rng.tally import DRAW_BITS, DRAWS_A_WORD, MOST_DRAWS, THRESHOLDS, tally

_TALLY_FROM = 7  # people
_LEAST_TALLIED_CHANCE = 5e-4
_UNITS = 2**DRAW_BITS  # a tally splits a chance of 1 into this many
_JUST_UNDER_ONE = 1 - 1e-9

# What a draw costs, where tallying one person costs 1.
_ALIAS_COST = 8
_BINOMIAL_COST = 80
_LEAST_COSTLY_SHARE = 0.002  # a delay with less of the likeliest one's chance is not counted in the cost of a crowd

_TALLY_TABLE = np.dtype(
    [
        ("delays", "i4", THRESHOLDS),
        ("thresholds", "u2", (THRESHOLDS, DRAWS_A_WORD)),  # the running sum of the delays' units
        ("counts", "u2", THRESHOLDS),  # scratch room
    ]
)
_CROWD_ROW = np.dtype(
    [
        ("delay", "i8"),
        ("p", "f8"),  # the chance of this delay, for someone who got none of the earlier rows
        ("hazard", "f8"),
        ("odds", "f8"),
    ]
)


class Delays(NamedTuple):
    """A distribution of delays, in the forms that `schedule` draws from. Each lists the likeliest delay first."""

    rows: np.ndarray  # two alias tables of one size: of the whole distribution, then of the tally's remainder
    crowd_rows: np.ndarray
    tally_table: Any
    tallied: int  # how many of the delays are in the tally table
    crowd_from: int  # from this many people on, binomial draws are the cheapest way
    reach: int  # the longest delay


def new_calendar(cells: int) -> np.ndarray:
    """Return an empty calendar that can hold delays of up to this many cells."""
    return np.zeros(1 << cells.bit_length(), np.int64)


def delays(chances: np.ndarray) -> Delays:
    """Return the table that sends a person `k` cells ahead with a chance in proportion to `chances[k]`."""
    possible = int(np.count_nonzero(chances))
    likeliest_first = np.argsort(-chances, kind="stable")[:possible]
    size = 1 << (possible - 1).bit_length()  # the next power of two
    total = np.cumsum(chances)[-1]  # unlike `sum`, it adds in the same order on every CPU
    whole = np.zeros(size)
    whole[:possible] = chances[likeliest_first] / total

    worth_tallying = int(np.count_nonzero(whole > _LEAST_TALLIED_CHANCE))
    tallied = min(THRESHOLDS, worth_tallying)
    units = np.floor(whole[:tallied] * _UNITS * _JUST_UNDER_ONE)  # their sum must fit 16 bits, whatever the rounding
    remainder = whole.copy()
    remainder[:tallied] -= units / _UNITS
    tally_table = np.zeros(1, _TALLY_TABLE)[0]
    tally_table["delays"][:tallied] = likeliest_first[:tallied]
    tally_table["thresholds"][:tallied] = np.cumsum(units)[:, None]

    crowd_rows = np.zeros(possible, _CROWD_ROW)
    crowd_rows["delay"] = likeliest_first
    _fill_crowd_rows(crowd_rows, whole)

    rows = np.zeros(2 * size, ALIAS_ROW)
    _fill_alias_table(rows[:size], likeliest_first, whole)
    _fill_alias_table(rows[size:], likeliest_first, remainder)
    return Delays(
        rows=rows,
        crowd_rows=crowd_rows,
        tally_table=tally_table,
        tallied=tallied,
        crowd_from=_smallest_crowd(whole, units),
        reach=int(likeliest_first.max()),
    )


def _fill_alias_table(rows: np.ndarray, values: np.ndarray, chances: np.ndarray) -> None:
    rows["value"][: len(values)] = values
    stacks = np.empty(len(rows), np.int64)
    fill_alias_rows(rows, chances.copy(), stacks)


def _smallest_crowd(chances: np.ndarray, units: np.ndarray) -> int:
    """Return the number of people at which a tally costs as much as the binomial draws."""
    remainder = 1 - units.sum() / _UNITS
    cost_of_a_person = 1 + _ALIAS_COST * remainder
    costly_delays = np.count_nonzero(chances > _LEAST_COSTLY_SHARE * chances[0])
    people = int(_BINOMIAL_COST * costly_delays / cost_of_a_person)
    return min(people, MOST_DRAWS)


@bare_kernel
def _fill_crowd_rows(rows: np.ndarray, chances: np.ndarray) -> None:
    this_or_later = 0.0
    for j in range(len(rows) - 1, -1, -1):
        this_or_later += chances[j]
        p = chances[j] / this_or_later if this_or_later > 0.0 else 1.0
        chance = as_chance(p)
        rows[j]["p"] = chance.p
        rows[j]["hazard"] = chance.hazard
        rows[j]["odds"] = chance.odds


@inline
def schedule(stream: Stream, people: int, table: Delays, calendar: np.ndarray, now: int) -> None:
    """Draw a delay for each of `people`, and add them to the cell of `calendar` that lies so far after `now`."""
    if people == 0:
        return
    first_row = 0
    if people >= _TALLY_FROM:
        if people >= table.crowd_from:
            _schedule_crowd(stream, people, table.crowd_rows, calendar, now)
            return
        people -= _schedule_by_tally(stream, people, table, calendar, now)
        first_row = len(table.rows) // 2  # whoever is left fell in the remainder
    _schedule_singly(stream, people, table, first_row, calendar, now)


@inline
def take(calendar: np.ndarray, now: int) -> int:
    """Empty the cell for `now`, and return how many people were in it."""
    cell = _cell(calendar, now)
    people = calendar[cell]
    calendar[cell] = 0
    return people


@inline
def _cell(calendar: np.ndarray, time: int) -> np.uint64:
    """Wrap a time round the ring. An unsigned index spares numba's test for a negative one."""
    return np.uint64(time & (len(calendar) - 1))


@inline
def _schedule_singly(
    stream: Stream,
    people: int,
    table: Delays,
    first_row: int,
    calendar: np.ndarray,
    now: int,
) -> None:
    row_mask = len(table.rows) // 2 - 1
    for _ in range(people):
        delay = pick(next_word(stream), table.rows, first_row, row_mask)
        calendar[_cell(calendar, now + delay)] += 1


@inline
def _schedule_by_tally(stream: Stream, people: int, table: Delays, calendar: np.ndarray, now: int) -> int:
    """Enter those who draw one of the tallied delays, and return how many they are."""
    tallied_delays = table.tally_table["delays"]
    counts = table.tally_table["counts"]
    tally(stream, people, table.tally_table["thresholds"], counts)
    entered = 0
    for k in range(table.tallied):
        place = np.uint64(k)  # an unsigned index spares numba's test for a negative one
        below_threshold = np.int64(counts[place])
        cell = _cell(calendar, now + tallied_delays[place])
        calendar[cell] += below_threshold - entered
        entered = int(below_threshold)
    return entered


@rare_routine
def _schedule_crowd(stream: Stream, people: int, rows: np.ndarray, calendar: np.ndarray, now: int) -> None:
    for row in rows:
        chance = Chance(p=row["p"], hazard=row["hazard"], odds=row["odds"])
        count = binomial_chance(stream, people, chance)
        calendar[_cell(calendar, now + row["delay"])] += count
        people -= count
        if people == 0:
            break
