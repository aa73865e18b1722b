"""The ranges of a search as a unit cube. A place in it has a share of each range, along the last axis."""

import math
from collections.abc import Mapping

import numpy as np

from hpcepi.design.sampling import Span
from hpcepi.rng import algebra, bulk

_ON_EDGE = 2e-5
_DIGITS = 6  # of a range's width that a value keeps, so that it can be typed into another study


class Cube:
    def __init__(self, ranges: Mapping[str, Span]) -> None:
        self.names = list(ranges)
        self._spans = list(ranges.values())

    def __len__(self) -> int:
        return len(self.names)

    def to_values(self, places: np.ndarray, *, are_rounded: bool = True) -> np.ndarray:
        columns = []
        for span, shares in zip(self._spans, places.T, strict=True):
            values = span.low + shares * (span.high - span.low)
            if span.is_logarithmic:
                values = span.low * bulk.exp(shares * bulk.log(span.high / span.low))
            if are_rounded:
                values = np.where(shares == 0, span.low, np.where(shares == 1, span.high, _rounded(values, span)))
            columns.append(np.clip(values, span.low, span.high) + 0.0)  # which turns -0.0 into 0.0
        return np.column_stack(columns)

    def to_places(self, values: np.ndarray) -> np.ndarray:
        columns = []
        for span, own in zip(self._spans, np.reshape(values, (-1, len(self))).T, strict=True):
            if span.is_logarithmic:
                columns.append(bulk.log(own / span.low) / bulk.log(span.high / span.low))
            else:
                columns.append((own - span.low) / (span.high - span.low))
        return np.column_stack(columns)

    def snapped(self, places: np.ndarray) -> np.ndarray:
        """Return the nearest places that values can have."""
        within = np.where(places < _ON_EDGE, 0.0, np.where(places > 1.0 - _ON_EDGE, 1.0, places))
        return self.to_places(self.to_values(within))

    def spread(self, stream: np.ndarray, count: int) -> np.ndarray:
        """Return a Latin hypercube."""
        strata = np.argsort(bulk.uniforms(stream, count * len(self)).reshape(count, -1), axis=0, kind="stable")
        return self.snapped((strata + bulk.uniforms(stream, count * len(self)).reshape(count, -1)) / count)


def _rounded(values: np.ndarray, span: Span) -> np.ndarray:
    if span.is_whole or span.is_of_dates:
        return np.rint(values)
    exponent = int(f"{span.low if span.is_logarithmic else span.high - span.low:e}".partition("e")[2])
    decimals = _DIGITS - 1 - exponent
    factor = float(f"1e{abs(decimals)}")
    return np.rint(values * factor) / factor if decimals >= 0 else np.rint(values / factor) * factor


def distances_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squares = [np.square(own[:, None] - others) for own, others in zip(first.T, second.T, strict=True)]
    return np.sqrt(algebra.total(np.array(squares)))


def find_distinct(places: np.ndarray) -> np.ndarray:
    """Return the rows at which each first stands, in their order."""
    return np.sort(np.unique(places, axis=0, return_index=True)[1])


def as_inputs(places: np.ndarray) -> np.ndarray:
    """For an emulator."""
    return (places - 0.5) * math.sqrt(12.0)
