"""Following a chain from stage to stage, as far as its finished runs reach.

It is the same loop whether the runs come from shards, when a study is resumed, or from workers, while it runs.
"""

from bisect import insort
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hpcepi.design.ranges import HasEnds, Range, count_runs, subtract
from hpcepi.strategies.interface import Stage, Strategy


@dataclass(slots=True)
class KnownRuns:
    """The finished runs of one point, and their watched outcomes."""

    finished: list[HasEnds]  # in the order of their starts
    values: np.ndarray | None = None  # watched outcome, replicate

    def add(self, runs: Range, values: np.ndarray) -> None:
        self._make_room(len(values), runs.stop)
        assert self.values is not None
        self.values[:, runs.start : runs.stop] = values
        insort(self.finished, runs, key=attrgetter("start"))

    def _make_room(self, outcomes: int, replicates: int) -> None:
        if self.values is None:
            self.values = np.empty((outcomes, replicates))
            return
        room = self.values.shape[1]
        if room < replicates:
            more = max(replicates - room, room // 4)  # in strides, since each growth copies all
            self.values = np.pad(self.values, ((0, 0), (0, more)))

    def values_of(self, runs: Range) -> np.ndarray:
        assert self.values is not None
        return self.values[:, runs.start : runs.stop]


class Position(NamedTuple):
    """Where a chain stands. With nothing missing, it has ended."""

    stage: Stage
    missing: list[Range]
    falls_short: bool = False


def follow(strategy: Strategy, stage: Stage, known: KnownRuns) -> Position:
    """Go on from `stage` until one has runs missing, or the chain ends."""
    while True:
        missing = subtract(stage.runs, known.finished)
        if missing or stage.is_last:
            return Position(stage, missing)
        values = known.values_of(stage.runs)
        following = strategy.next_stage(stage, values)
        if following is None:
            return Position(stage, [], strategy.falls_short(stage, values))
        stage = following


@dataclass(slots=True, eq=False)
class _OpenChain:
    stage: Stage
    owed_runs: int
    known: KnownRuns  # which the chains of a point share


class OpenChains:
    """The chains whose present stage is unfinished and may not be the last. Each moves on as its runs come in."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._by_point: dict[int, list[_OpenChain]] = {}

    def add(self, position: Position, known: KnownRuns) -> None:
        """A chain that has no decision before it is ignored."""
        if position.missing and not position.stage.is_last:
            chain = _OpenChain(position.stage, count_runs(position.missing), known)
            self._by_point.setdefault(position.stage.runs.point, []).append(chain)

    def accept(self, finished: Range, values: np.ndarray) -> list[Range]:
        """Take missing runs that are now finished, with their watched outcomes. Returns what else is now missing."""
        chain = self._chain_of(finished)
        if chain is None:  # no decision waits for these runs
            return []
        chain.known.add(finished, values)
        chain.owed_runs -= finished.size
        if chain.owed_runs > 0:
            return []

        # The stage is complete. The chain is closed, and opened again at its next unfinished stage if it has one.
        self._by_point[finished.point].remove(chain)
        position = follow(self._strategy, chain.stage, chain.known)
        self.add(position, chain.known)
        return position.missing

    def _chain_of(self, finished: Range) -> _OpenChain | None:
        for chain in self._by_point.get(finished.point, []):
            if chain.stage.runs.start <= finished.start < chain.stage.runs.stop:
                return chain
        return None
