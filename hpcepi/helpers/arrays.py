"""Two small operations on arrays that the store, the summaries and the readers of results share."""

import numpy as np

_LIMIT_OF_COUNTS = 2**32


def narrowed(values: np.ndarray) -> np.ndarray:
    """The values in the smallest type that keeps every bit. It is far quicker than compression."""
    if values.size == 0:
        return values.astype(np.uint8)
    if not values.flat[-1].is_integer():  # one look spares most arrays of fractions the passes below
        return values
    largest = values.max()
    if not 0 <= largest < _LIMIT_OF_COUNTS:
        return values
    with np.errstate(invalid="ignore"):
        counts = values.astype(np.min_scalar_type(int(largest)))
    if not np.array_equal(counts, values):
        return values
    if np.signbit(values).any():  # -0.0 equals 0, but has other bits
        return values
    return counts


def starts(sizes: np.ndarray) -> np.ndarray:
    """Where each piece begins when pieces of these sizes are laid end to end, and then where the last one ends."""
    ends = np.cumsum(sizes, dtype=np.int64)
    return np.concatenate(([0], ends))
