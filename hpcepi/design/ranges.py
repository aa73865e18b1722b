"""Ranges of replicates, the unit in which work is planned, dealt out and stored."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

MOST_REPLICATES = 100_000_000


class Range(NamedTuple):
    """The replicates of one point from `start` up to, but not including, `stop`."""

    point: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class HasEnds(Protocol):
    """Anything that covers the replicates from `start` up to `stop`."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...


def count_runs(ranges: Iterable[Range]) -> int:
    return sum(runs.size for runs in ranges)


def subtract(wanted: Range, held: Iterable[HasEnds]) -> list[Range]:
    """What is left of `wanted` outside of `held`, which must come in the order of their starts and may overlap."""
    gaps = []
    start = wanted.start
    for covered in held:
        gap_stop = min(covered.start, wanted.stop)
        if start < gap_stop:
            gaps.append(Range(wanted.point, start, gap_stop))
        start = max(start, covered.stop)
    if start < wanted.stop:
        gaps.append(Range(wanted.point, start, wanted.stop))
    return gaps
