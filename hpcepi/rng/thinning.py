"""Binomial thinning for a probability that never changes, by look-up in alias tables (Vose, 1991).

    Binomial(m + n, p) = Binomial(m, p) + Binomial(n, p)

Binomials of one probability add up. So the number of trials is taken one hexadecimal digit at a time, and each digit at
each position has its own alias table. That takes no logarithm, no division and no rejection.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcepi.jit import bare_kernel, inline
from hpcepi.rng.alias import ALIAS_ROW, NEGLIGIBLE, fill_alias_rows, pick
from hpcepi.rng.binomial import binomial
from hpcepi.rng.generator import Stream, next_word

_DIGIT_BITS = 4
_BASE = 2**_DIGIT_BITS
_DIGIT_MASK = _BASE - 1
_POSITIONS = 4
_MOST_TABLED = _BASE**_POSITIONS - 1

_WIDEST = 4096  # rows of one table: 32 standard deviations of the widest binomial of four digits
_MOST_ROWS = 24 * _WIDEST  # of all tables together

_PLACE = np.dtype([("first_row", "i8"), ("row_mask", "i8")])  # where one table lies, as `pick` needs to know


class Thinning(NamedTuple):
    """The tables that `thin` draws from."""

    p: float
    most: int  # the largest number of trials that the tables cover
    places: np.ndarray  # of each table, at the index 16 × position + digit
    rows: np.ndarray


@lru_cache(maxsize=16)
def thinning(p: float, most: int) -> Thinning:
    """Return tables for up to `most` trials of probability `p`. More are drawn correctly too, only more slowly."""
    most = min(most, _MOST_TABLED)
    places = np.zeros(_BASE * _POSITIONS, _PLACE)
    rows = np.empty(_MOST_ROWS, ALIAS_ROW)
    masses = np.empty(2 * _WIDEST)
    stacks = np.empty(_WIDEST, np.int64)
    used_rows = _fill_tables(p, most, places, rows, masses, stacks)
    return Thinning(p, most, places, rows[:used_rows].copy())


@bare_kernel
def _fill_tables(
    p: float,
    most: int,
    places: np.ndarray,
    rows: np.ndarray,
    masses: np.ndarray,
    stacks: np.ndarray,
) -> int:
    """Fill `places` and `rows`, and return how many rows that took. The last two arrays are scratch room."""
    used_rows = 0
    for index in range(len(places)):
        position = index // _BASE
        digit = index % _BASE
        n = digit << (_DIGIT_BITS * position)
        if n > most:
            break
        lowest, highest = _fill_masses(n, p, masses)
        size = 1
        while size <= highest - lowest:
            size *= 2
        table = rows[used_rows : used_rows + size]
        for j in range(size):
            table[j]["value"] = min(lowest + j, highest)
            if lowest + j > highest:
                masses[j] = 0.0
        fill_alias_rows(table, masses, stacks)
        places[index]["first_row"] = used_rows
        places[index]["row_mask"] = size - 1
        used_rows += size
    return used_rows


@inline
def _fill_masses(n: int, p: float, masses: np.ndarray) -> tuple[int, int]:
    """Return the lowest and the highest count worth drawing, and begin `masses` with the chances of that range.

    The chances are relative to that of the mode. They come from walking outwards until they are negligible.
    """
    mode = min(int((n + 1) * p), n)
    offset = _WIDEST // 2 - mode  # during the walk, a count's mass lies at its value plus this
    masses[offset + mode] = 1.0

    lowest = mode
    mass = 1.0
    while lowest > 0 and p < 1.0 and mass > NEGLIGIBLE:
        failures = n - lowest + 1
        mass *= lowest * (1.0 - p) / (failures * p)
        lowest -= 1
        masses[offset + lowest] = mass

    highest = mode
    mass = 1.0
    while highest < n and mass > NEGLIGIBLE:
        failures = n - highest
        highest += 1
        mass *= failures * p / (highest * (1.0 - p))
        masses[offset + highest] = mass

    for count in range(lowest, highest + 1):
        masses[count - lowest] = masses[offset + count]
    return lowest, highest


@inline
def thin(stream: Stream, n: int, table: Thinning) -> int:
    """Draw how many of `n` people are picked, each with the table's probability."""
    if table.p == 0.0:
        return 0
    if n > table.most:
        return binomial(stream, n, table.p)
    count = 0
    position = 0
    while n > 0:
        digit = n & _DIGIT_MASK
        index = _BASE * position + digit
        place = table.places[np.uint64(index)]  # an unsigned index spares numba's test for a negative one
        word = next_word(stream)
        count += pick(word, table.rows, int(place["first_row"]), int(place["row_mask"]))
        position += 1
        n >>= _DIGIT_BITS
    return count
