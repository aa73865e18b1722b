"""Binomial draws for a probability that never changes, by table look-up.

Binomials of one probability add up. So `n` is taken one hexadecimal digit at a time, and each digit has its own alias
table. That takes no logarithm, no division and no rejection.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hpcepi.jit import bare_kernel, inline
from hpcepi.rng.alias import ALIAS_ROW, NEGLIGIBLE, fill_alias_rows, pick
from hpcepi.rng.binomial import binomial
from hpcepi.rng.generator import Stream, next_word

_DIGITS = 4
_WIDEST = 4096  # 32 standard deviations of the widest binomial of four digits


class Thinning(NamedTuple):
    p: float
    most: int  # the largest n that the tables cover
    places: np.ndarray  # for 16 × position + digit: the first row of its table, and its number of rows less one
    rows: np.ndarray


@lru_cache(maxsize=16)
def thinning(p: float, most: int) -> Thinning:
    """Tables for up to `most` trials. More are drawn correctly too, only more slowly."""
    most = min(most, 16**_DIGITS - 1)
    places, rows = np.zeros((16 * _DIGITS, 2), np.int64), np.empty(24 * _WIDEST, ALIAS_ROW)
    used = _fill(p, most, places, rows, np.empty(2 * _WIDEST), np.empty(_WIDEST, np.int64))
    return Thinning(p, most, places, rows[:used].copy())


@bare_kernel
def _fill(p: float, most: int, places: np.ndarray, rows: np.ndarray, masses: np.ndarray, stacks: np.ndarray) -> int:
    used = 0
    for place in range(len(places)):
        n = (place & 15) << (4 * (place >> 4))
        if n > most:
            break
        # Walk out from the mode, which sits at `middle`, until the chances are negligible.
        mode, middle = min(int((n + 1) * p), n), _WIDEST // 2
        low = high = mode
        masses[middle] = 1.0
        while low > 0 and p < 1.0 and masses[middle + low - mode] > NEGLIGIBLE:
            masses[middle + low - mode - 1] = masses[middle + low - mode] * (low * (1.0 - p) / ((n - low + 1) * p))
            low -= 1
        while high < n and masses[middle + high - mode] > NEGLIGIBLE:
            masses[middle + high - mode + 1] = masses[middle + high - mode] * (
                (n - high) * p / ((high + 1) * (1.0 - p))
            )
            high += 1
        size = 1
        while size <= high - low:
            size *= 2
        for j in range(size):
            rows[used + j]["value"] = min(low + j, high)
            masses[j] = masses[middle + low - mode + j] if low + j <= high else 0.0
        fill_alias_rows(rows[used : used + size], masses, stacks)
        places[place, 0], places[place, 1] = used, size - 1
        used += size
    return used


@inline
def thin(stream: Stream, n: int, table: Thinning) -> int:
    """How many of `n` people are picked, each with the table's probability."""
    if table.p == 0.0:
        return 0
    if n > table.most:
        return binomial(stream, n, table.p)
    count = position = 0
    while n > 0:
        place = np.uint64(position + (n & 15))
        count += pick(next_word(stream), table.rows, int(table.places[place, 0]), int(table.places[place, 1]))
        position += 16
        n >>= 4
    return count
