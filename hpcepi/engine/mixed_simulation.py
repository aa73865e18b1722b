"""Running ranges of several points at once, through a model with lanes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcepi.design.ranges import Range
from hpcepi.engine.batches import Batches, end_to_end
from hpcepi.helpers.arrays import starts
from hpcepi.models.interface import Batch, LaneModel, Mixture, MixtureResult, TimeLimit
from hpcepi.rng.generator import streams_of_parts
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure
from hpcepi.study.spec import Study

_BATCH_VALUES = 2**21
_NO_DERIVED_VALUES = np.empty(0)


class Effort(NamedTuple):
    """What a batch has spent on one of its ranges."""

    point: int
    moves: float  # steps and events
    has_dropped_runs: bool


class MixedSimulation:
    def __init__(self, study: Study, model: LaneModel) -> None:
        self._study = study
        self._model = model
        self._batches = Batches(study)
        self._latest: tuple[list[Range], MixtureResult] | None = None

    def run(self, ranges: Iterable[Range], limit: TimeLimit | None = None) -> list[Block | Failure]:
        """Run the ranges from the first on, as far as a bounded amount of memory and the limit allow.

        Each range that was begun gives a block of its first runs, or a failure, or such a block and then a failure.
        """
        study = self._study
        parts, room_for_days = self._take_what_fits(ranges)
        sizes = [part.size for part in parts]
        traced = [self._count_traced(part) for part in parts]
        keys = [study.stream_key(part.point) for part in parts]
        streams = streams_of_parts(keys, [part.start for part in parts], sizes)
        batch = self._batches.empty(streams, sum(traced), room_for_days)
        shared = [self._model.prepare(study.points.values(part.point), {}) for part in parts]
        mixture = Mixture(shared, sizes, _number_trajectories(sizes, traced))
        outcome = self._model.simulate_mixture(mixture, batch, limit)
        self._batches.fill_days_after_end(batch)
        self._latest = (parts, outcome)
        return self._divide(batch, parts, outcome)

    def latest_efforts(self) -> list[Effort]:
        """One for each range that the last batch held."""
        assert self._latest
        parts, outcome = self._latest
        firsts = starts(np.array([part.size for part in parts]))[:-1]
        moves = np.add.reduceat(outcome.moves, firsts).tolist()
        has_dropped = np.logical_or.reduceat(outcome.was_dropped, firsts).tolist()
        return [Effort(part.point, *effort) for part, *effort in zip(parts, moves, has_dropped, strict=True)]

    def _divide(self, batch: Batch, parts: list[Range], outcome: MixtureResult) -> list[Block | Failure]:
        results: list[Block | Failure] = []
        failed_runs = sorted(outcome.failures, reverse=True)
        first = 0
        first_trajectory = 0
        for part in parts:
            traced_count = self._count_traced(part)
            stop = min(first + part.size, outcome.finished)
            has_failed = bool(failed_runs) and failed_runs[-1] < stop
            if has_failed:
                stop = failed_runs.pop()
            if stop > first:
                kept = min(traced_count, stop - first)
                results.append(
                    _block(part, batch, slice(first, stop), slice(first_trajectory, first_trajectory + kept))
                )
            if has_failed:
                results.append(Failure(part.point, part.start + stop - first, outcome.failures[stop]))
            first += part.size
            first_trajectory += traced_count
        return results

    def _count_traced(self, part: Range) -> int:
        """How many of its replicates, from the first, keep a trajectory."""
        return max(0, min(self._study.record.trajectories, part.stop) - part.start)

    def _take_what_fits(self, ranges: Iterable[Range]) -> tuple[list[Range], int]:
        """Return the first ranges, of which the last may be cut short, and the most days of any trajectory."""
        parts: list[Range] = []
        runs = 0
        trajectories = 0
        room_for_days = 1
        plain_values = 0
        values_in_batch = self._batches.values_of_run(1)
        for wanted in ranges:
            point = self._study.points.values(wanted.point)
            plain_values = max(plain_values, values_in_batch + self._model.count_values(point))
            traced = self._count_traced(wanted)
            if traced:
                last_day = self._model.last_day(point)
                assert last_day is not None
                room_for_days = max(room_for_days, last_day + 1)
            trajectory_values = room_for_days * len(self._study.layout.series)
            spare = _BATCH_VALUES - runs * plain_values - trajectories * trajectory_values
            fitting = spare // (plain_values + trajectory_values)
            if fitting >= traced:
                fitting = (spare - traced * trajectory_values) // plain_values
            size = min(wanted.size, fitting if parts else max(fitting, 1))
            if size > 0:
                parts.append(Range(wanted.point, wanted.start, wanted.start + size))
            if size < wanted.size:
                break
            runs += size
            trajectories += traced
        return parts, room_for_days


def _number_trajectories(sizes: list[int], traced: list[int]) -> np.ndarray:
    """For each run, its place among the trajectories, or -1."""
    first_runs = np.repeat(starts(np.array(sizes))[:-1], sizes)
    place_in_part = np.arange(sum(sizes)) - first_runs
    is_traced = place_in_part < np.repeat(traced, sizes)
    return np.where(is_traced, np.cumsum(is_traced) - 1, -1)


def _block(part: Range, batch: Batch, runs: slice, trajectories: slice) -> Block:
    traced = trajectories.stop - trajectories.start
    lengths = batch.lengths[runs.start : runs.start + traced]
    return Block(
        point=part.point,
        start=part.start,
        outcomes=batch.outcomes[runs],
        derived=_NO_DERIVED_VALUES,
        recorded=batch.recorded[runs],
        lengths=lengths,
        trajectories=end_to_end(batch.trajectories[trajectories], lengths),
        tables={},
        cut_off=batch.cut_off[runs],
    )
