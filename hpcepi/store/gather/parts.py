"""Dividing the points into parts, each of which a worker can turn into whole chunks of results.h5.

The division follows from the study alone, so the file does not depend on how many workers there are.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcepi.store.excerpt import LEAST_WIDTH, Dimensions
from hpcepi.store.labelled import chunk_shape, equal_part

CHUNK_VALUES = 2**14

_USUAL_PART_VALUES = 2**17  # some milliseconds of work: worth a message, yet small enough to keep many workers busy
_MOST_PART_VALUES = 2**19  # unless one point has more
_LEAST_RAGGED_WIDTH = 256


@dataclass(frozen=True)
class ChunkShapes:
    """Of the arrays that have a value for each run. Both span the same points."""

    of_outcome: tuple[int, ...]  # point, replicate
    of_recorded: tuple[int, ...]  # point, day, series, replicate

    @property
    def points(self) -> int:
        return self.of_outcome[0]

    def over(self, strata: tuple[int, ...]) -> tuple[int, ...]:
        """For an outcome whose strata have these sizes."""
        points, width = self.of_outcome
        return (points, *chunk_shape(strata, CHUNK_VALUES // (points * width)), width)


def choose_chunk_shapes(replicates: np.ndarray, dimensions: Dimensions) -> ChunkShapes:
    """`replicates` has the number of each point."""
    widest = int(replicates.max())
    # Where points differ in their replicates, chunks that are never written take no room. So they suit the usual point.
    usual_width = max(int(replicates.mean()), _LEAST_RAGGED_WIDTH)
    width = equal_part(widest, min(usual_width, CHUNK_VALUES))

    points_in_chunk = CHUNK_VALUES // width
    points_in_memory = _MOST_PART_VALUES // values_of_point(widest, dimensions)
    most_points = max(min(points_in_chunk, points_in_memory), 1)
    points = equal_part(len(replicates), most_points)

    days_and_series = (max(dimensions.days, 1), max(dimensions.series, 1))
    inner = chunk_shape(days_and_series, CHUNK_VALUES // (points * width))
    return ChunkShapes(of_outcome=(points, width), of_recorded=(points, *inner, width))


def values_of_point(replicates: int, dimensions: Dimensions) -> int:
    """How many numbers a point takes in memory."""
    columns = dimensions.outcomes + dimensions.days * dimensions.series
    return max(columns, 1) * max(replicates, LEAST_WIDTH)


def divide_points(replicates: np.ndarray, dimensions: Dimensions, shapes: ChunkShapes) -> Iterator[range]:
    """Consecutive points, in multiples of those that one chunk spans."""
    band_starts = np.arange(0, len(replicates), shapes.points)
    band_widths = np.maximum.reduceat(replicates, band_starts)
    first = 0
    widest = 0
    for start, width in zip(band_starts.tolist(), band_widths.tolist(), strict=True):
        points_with_this_band = start + shapes.points - first
        values_with_this_band = points_with_this_band * values_of_point(max(widest, width), dimensions)
        if start > first and values_with_this_band > _USUAL_PART_VALUES:
            yield range(first, start)
            first = start
            widest = 0
        widest = max(widest, width)
    yield range(first, len(replicates))
