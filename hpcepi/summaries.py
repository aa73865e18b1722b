"""Statistics and histograms along the last axis of an array, in which NaN stands for no value."""

import math

import numpy as np

from hpcepi.arrays import narrowed
from hpcepi.models.names import STATISTICS

BINS = 50
_QUANTILES = (0.0, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 1.0)


def _sorted(values: np.ndarray) -> np.ndarray:
    """NaN goes last. Small counts take a radix sort, which is several times quicker."""
    narrow = narrowed(values)
    return np.sort(narrow, axis=-1, kind="stable" if narrow.itemsize <= 2 else None)


def summarise(values: np.ndarray, deterministic: np.ndarray | bool = False) -> np.ndarray:
    """The last axis becomes STATISTICS. One value has a spread only if it is `deterministic`, and then 0."""
    if values.shape[-1] == 0:
        values = np.full((*values.shape[:-1], 1), np.nan)
    ordered = _sorted(values).astype(float, copy=False)
    absent = np.isnan(ordered)
    n = values.shape[-1] - np.count_nonzero(absent, axis=-1)
    summary = np.empty((*n.shape, len(STATISTICS)))
    with np.errstate(all="ignore"):
        summary[..., 4:] = _quantiles(ordered, n)
        constant = summary[..., 4] == summary[..., -1]
        ordered[absent] = 0.0
        mean = np.where(constant, summary[..., 4], ordered.sum(axis=-1) / n)
        ordered -= mean[..., None]
        ordered[absent] = 0.0
        ordered *= ordered
        sd = np.where(n > 1, np.sqrt(ordered.sum(axis=-1) / (n - 1)), np.where((n == 1) & deterministic, 0.0, np.nan))
        summary[..., 0], summary[..., 1], summary[..., 2], summary[..., 3] = n, mean, sd / np.sqrt(n), sd
    return summary


def _quantiles(ordered: np.ndarray, n: np.ndarray) -> np.ndarray:
    """NumPy's default method, for rows of different lengths."""
    last = np.maximum(np.asarray(n) - 1, 0)[..., None]
    place = last * np.array(_QUANTILES)
    index = place.astype(np.int64)
    low, high = (np.take_along_axis(ordered, at, axis=-1) for at in (index, np.minimum(index + 1, last)))
    share = place - index
    between = np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))
    return np.where((share == 0) | (low == high), low, between)


def summarise_constant(values: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The summary of `n` copies of each value."""
    summary = summarise(values[..., None], deterministic=True)
    summary[..., 0] *= n
    return summary


class Span:
    """The smallest and largest finite value seen, and whether all were whole numbers."""

    def __init__(self) -> None:
        self.low, self.high, self.whole = math.inf, -math.inf, True

    def include(self, values: np.ndarray) -> None:
        finite = values if (is_finite := np.isfinite(values)).all() else values[is_finite]
        if finite.size:
            self.low, self.high = min(self.low, float(finite.min())), max(self.high, float(finite.max()))
            self.whole = self.whole and bool((finite == np.floor(finite)).all())

    def edges(self) -> np.ndarray:
        """At most BINS equal bins. For whole numbers each holds as many possible values as the next."""
        if self.low > self.high:
            return np.array([0.0, 1.0])
        if self.whole and max(self.high, -self.low) < 2**52:
            width = math.ceil((self.high - self.low + 1) / BINS)
            return self.low + width * np.arange(math.ceil((self.high - self.low + 1) / width) + 1)
        if self.low == self.high:
            return np.array([self.low, self.low + max(1.0, abs(self.low) * 1e-9)])
        shares = np.arange(BINS + 1) / BINS
        inner = self.low + shares[:-1] * (self.high / 2 - self.low / 2) * 2
        return np.unique(np.append(inner[inner < self.high], self.high))


def count_in_bins(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Counts by row and bin. A bin holds its left edge, and the last one its right edge too."""
    bins = len(edges) - 1
    limits = np.append(edges[:-1], np.nextafter(edges[-1], np.inf))
    if values.shape[1] > 20 * bins:
        return np.array([np.diff(np.searchsorted(row, limits)) for row in _sorted(values)]).reshape(-1, bins)
    slots = np.searchsorted(limits, values, side="right") + (bins + 2) * np.arange(len(values))[:, None]
    return np.bincount(slots.ravel(), minlength=len(values) * (bins + 2)).reshape(-1, bins + 2)[:, 1:-1]


def surviving(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """0 and each time that occurs, and the share of all that exceed it. NaN stands for never."""
    steps = np.union1d([0.0][: len(times)], times[~np.isnan(times)])
    return steps, (len(times) - np.searchsorted(np.sort(times), steps, side="right")) / max(len(times), 1)
