"""Histograms on bins that several points share."""

import math
from dataclasses import dataclass

import numpy as np

from hpcepi.summaries.statistics import sort_rows

BINS = 50

_LIMIT_OF_EXACT_COUNTS = 2**52
_LONG_ROW = 20  # values for each bin, from which it pays to look for the edges among the sorted values


@dataclass
class Extent:
    """The smallest and the largest finite value seen, and whether all were whole numbers."""

    low: float = math.inf
    high: float = -math.inf
    is_whole: bool = True

    def include(self, values: np.ndarray) -> None:
        is_finite = np.isfinite(values)
        if not is_finite.all():
            values = values[is_finite]
        if values.size == 0:
            return
        self.low = min(self.low, float(values.min()))
        self.high = max(self.high, float(values.max()))
        if self.is_whole:
            self.is_whole = np.array_equal(values, np.floor(values))

    def join(self, other: "Extent") -> None:
        """Include all that `other` has seen."""
        self.low = min(self.low, other.low)
        self.high = max(self.high, other.high)
        self.is_whole = self.is_whole and other.is_whole

    def edges(self) -> np.ndarray:
        """The edges of at most BINS equal bins. For whole numbers each holds as many possible values as the next."""
        if self.low > self.high:  # it has seen nothing
            return np.array([0.0, 1.0])
        if self.is_whole and max(self.high, -self.low) < _LIMIT_OF_EXACT_COUNTS:
            possible_values = self.high - self.low + 1
            step = math.ceil(possible_values / BINS)
            bins = math.ceil(possible_values / step)
            return self.low + step * np.arange(bins + 1)
        if self.low == self.high:
            width = max(1.0, abs(self.low) * 1e-9)
            return np.array([self.low, self.low + width])
        half_the_span = self.high / 2 - self.low / 2  # the whole of it may overflow
        shares = np.arange(BINS) / BINS
        left_edges = self.low + shares * half_the_span * 2
        left_edges = left_edges[left_edges < self.high]
        return np.unique(np.append(left_edges, self.high))  # in a tiny span some edges round to the same number


def count_in_bins(values: np.ndarray, edges: np.ndarray, *, are_sorted: bool = False) -> np.ndarray:
    """Counts by row and bin. A bin holds its left edge, and the last one its right edge too."""
    bins = len(edges) - 1
    just_above_last = np.nextafter(edges[-1], np.inf)
    limits = np.append(edges[:-1], just_above_last)
    if values.shape[1] <= _LONG_ROW * bins:
        return _count_short_rows(values, limits)
    if not are_sorted:
        values = sort_rows(values)
    counts = np.empty((len(values), bins), np.int64)
    for place, row in enumerate(values):
        below_limits = row.searchsorted(limits)
        counts[place] = np.diff(below_limits)
    return counts


def _count_short_rows(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """All rows in one pass, in which each row has slots of its own."""
    rows = len(values)
    slots_in_row = len(limits) + 1  # the bins, and one slot on each side for what falls outside
    first_slots = slots_in_row * np.arange(rows)
    slots = np.searchsorted(limits, values, side="right") + first_slots[:, None]
    counts = np.bincount(slots.ravel(), minlength=rows * slots_in_row)
    return counts.reshape(rows, slots_in_row)[:, 1:-1]
