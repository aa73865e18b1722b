"""From an input's numbers, each with its labels and its time, to one array."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.inputs.values import show
from hpcepi.models.toml.inputs.model_data import Input, Strata
from hpcepi.models.toml.lower.shapes import Shape, joined, size_of

MOST_NUMBERS = 10_000_000
_ROUNDING_OF_DAYS = 1e-9


class Entries(NamedTuple):
    over: list[str]  # in the written order; a matrix has its stratum twice, first for the row
    positions: list[np.ndarray]  # for each of those, the position of each entry's label
    numbers: np.ndarray
    days: np.ndarray | None = None
    lines: np.ndarray | None = None  # of a long file
    written_times: dict[float, str] | None = None  # by day, for messages
    is_linear: bool = False
    missing: float | None = None  # stands in for absent entries
    lasts: float | None = None  # days, after which a value gives way to `missing`
    lacks_labels: bool = False


def all_positions(sizes: list[int]) -> list[np.ndarray]:
    """The positions of the entries of a full array with these axes."""
    return list(np.indices(sizes).reshape(len(sizes), math.prod(sizes)))


def assemble(entries: Entries, strata: Strata) -> Input:
    """Raises InputError if an entry is given twice or is lacking."""
    times = np.empty(0)
    rows = np.zeros(len(entries.numbers), np.int64)
    if entries.days is not None:
        times, rows = np.unique(entries.days, return_inverse=True)
    row_count = max(len(times), 1)
    _check_entries(entries, strata, times, rows)

    shape, cells = _place(entries, strata)
    check_size(row_count * size_of(shape))
    numbers = np.full((row_count, size_of(shape)), entries.missing or 0.0)
    is_kept = cells >= 0
    numbers[rows[is_kept], cells[is_kept]] = entries.numbers[is_kept]
    if entries.lasts:
        times, numbers = _with_gaps_filled(times, numbers, entries.lasts, entries.missing or 0.0)
    holds_over_gaps = entries.missing is not None and not entries.lasts and not entries.is_linear
    return Input(shape, numbers, times, entries.is_linear, entries.lacks_labels, holds_over_gaps)


def _with_gaps_filled(
    times: np.ndarray, numbers: np.ndarray, lasts: float, missing: float
) -> tuple[np.ndarray, np.ndarray]:
    ends = times + lasts
    is_before_gap = ends < np.append(times[1:], np.inf) - _ROUNDING_OF_DAYS
    gaps = ends[is_before_gap] if times[0] <= 0 else np.append(0.0, ends[is_before_gap])
    check_size((len(times) + len(gaps)) * numbers.shape[1])
    places = np.searchsorted(times, gaps)
    return np.insert(times.astype(float), places, gaps), np.insert(numbers, places, missing, axis=0)


def check_size(numbers: int) -> None:
    if numbers > MOST_NUMBERS:
        raise InputError(f"it comes to {numbers:,} numbers, and the limit is {MOST_NUMBERS:,}. Use coarser data.")


def _check_entries(entries: Entries, strata: Strata, times: np.ndarray, rows: np.ndarray) -> None:
    sizes = [max(len(times), 1), *(strata.axes[name].size for name in entries.over)]
    keys = np.ravel_multi_index([rows, *entries.positions], sizes)

    def describe(key: int) -> str:
        row, *positions = np.unravel_index(key, sizes)
        parts = [f"{name} {strata.labels[name].all[at]}" for name, at in zip(entries.over, positions, strict=True)]
        if len(times):
            parts.append(f"the time {(entries.written_times or {}).get(times[row], show(times[row]))}")
        return " and ".join(parts)

    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    repeats = np.flatnonzero(ordered[1:] == ordered[:-1])
    if len(repeats):
        assert entries.lines is not None
        first, second = entries.lines[order[repeats[0] : repeats[0] + 2]]
        same = describe(ordered[repeats[0]])
        raise InputError(
            f"line {second} repeats line {first}{same and ', with '}{same}. Keep one, or tell them apart with "
            "`over`, `time` or `where`."
        )
    lacking = math.prod(sizes) - len(keys)
    if lacking and entries.missing is None:
        gaps = np.flatnonzero(ordered != np.arange(len(keys)))
        first_gap = gaps[0] if len(gaps) else len(keys)
        others = f", nor for {lacking - 1:,} more" if lacking > 1 else ""
        raise InputError(f"it has no row for {describe(first_gap)}{others}. Add that, or fill gaps with `missing = 0`.")


def _place(entries: Entries, strata: Strata) -> tuple[Shape, np.ndarray]:
    """Return the array's shape, and the cell of each entry. That is negative for a 0 that a matrix leaves out."""
    shape = strata.shape_over(set(entries.over))
    places: dict[str, np.ndarray] = {}
    is_kept = np.ones(len(entries.numbers), bool)
    for name, positions in zip(entries.over, entries.positions, strict=True):
        if name not in places:
            places[name] = positions
            continue
        axis = strata.axes[name]
        pairs = places[name] * axis.size + positions
        if entries.missing:
            check_size(axis.size**2)
            kept = np.arange(axis.size**2)
        else:
            kept = np.unique(pairs[entries.numbers != 0])
        is_kept = np.isin(pairs, kept)
        places[name] = np.searchsorted(kept, pairs)
        shape = joined(shape, (axis.with_entries(kept),))

    cells = np.zeros(len(entries.numbers), np.int64)
    for axis in shape:
        cells = cells * axis.length + places[axis.name]
    return shape, np.where(is_kept, cells, -1)
