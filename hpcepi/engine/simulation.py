"""Running replicates through a model, a batch at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.design.ranges import Range
from hpcepi.engine.shared_tables import make_tables, share_tables, tables_file
from hpcepi.errors import RunError
from hpcepi.helpers.arrays import starts
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.models.interface import MOST_DAYS, Batch, Tables, empty_batch, fill_days_after_end, require_series
from hpcepi.models.loaded import BatchReport, LoadedModel, Part, TimeLimit, traced_runs
from hpcepi.rng.generator import streams_of_parts
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure
from hpcepi.store.fits import finished_fit
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study

if TYPE_CHECKING:
    from hpcepi.inference.likelihood import PathFilters
    from hpcepi.inference.paths import Paths, PathSampler

_BATCH_VALUES = 2**21
_MORE_FOR_SHARED_FILTERS = 4  # since each batch runs them all
_BOOKKEEPING_VALUES = 5  # of a run: its stream and its length
_USUAL_DAYS = 1024  # the room for a trajectory at first, if the model names no last day


@dataclass(slots=True)
class _Point:
    """All that the replicates of one point share."""

    number: int
    study: Study  # with this point's own data and inputs
    model: LoadedModel  # likewise
    values: Values
    shared: Any = None
    tables: Tables = field(default_factory=dict)
    derived: np.ndarray = field(default_factory=lambda: np.empty(0))
    draws: np.ndarray = field(default_factory=lambda: np.empty((1, 0)))  # replicate r takes row r, modulo their number
    paths: "PathSampler | None" = None  # with [data]
    values_of_run: int = 0  # in a batch, apart from a trajectory
    room_for_days: int = 0  # of a trajectory, once one has been wanted


class Simulation:
    """Costly tables are shared between processes through the folder `scratch`.

    `fit_of` gives the finished fit of a point. Without one, fitted parameters have the values that the study was
    checked with.
    """

    def __init__(
        self,
        study: Study,
        model: LoadedModel,
        fit_of: Callable[[int], FitOutcome | None] = lambda point: None,
        scratch: Path | None = None,
    ) -> None:
        self.study = study
        self.model = model
        self.lanes = model.count_lanes() if _can_mix_points(study, model) else 0  # which several points can fill
        self.latest_batch: Batch | None = None  # also one that has failed
        self.latest_moves: dict[int, float] = {}  # in lanes, the steps and events that each point made in that batch
        self.latest_unfinished: list[int] = []  # the points whose runs were under way when that batch gave up
        self.fit_of = fit_of
        self._scratch = scratch
        self._drawn_names = list(study.points.stand_ins)
        self._daily_counts = study.layout.columns_of_daily_counts()
        self._batch_values = _BATCH_VALUES * (_MORE_FOR_SHARED_FILTERS if study.replicates_at_once > 1 else 1)
        self._point: _Point | None = None  # the latest
        days = study.record.days
        self._slots = np.full(days[-1] + 1 if days else 0, -1)
        self._slots[days] = np.arange(len(days))

    @classmethod
    def in_folder(cls, folder: Folder, study: Study, model: LoadedModel) -> "Simulation":
        return cls(study, model, partial(finished_fit, folder, study), folder.scratch)

    def prepare(self, number: int) -> _Point:
        if self._point is None or self._point.number != number:
            self._point = self._prepare(number)
        return self._point

    def _prepare(self, number: int) -> _Point:
        study = self.study.at(number)
        model = self.model
        if self.study.inputs:
            model = self._point.model if self._point and self._point.study.model == study.model else study.load_model()
        point = _Point(number, study, model, model.with_defaults(study.points.values(number)))
        point.values_of_run = study.values_with_observations() + _BOOKKEEPING_VALUES + len(study.layout.series)
        fit = self.fit_of(number) if study.fit else None
        if fit and fit.failure:
            raise RunError(f"there is no fit, since {fit.failure}")
        if self._drawn_names:
            stand_ins = [[study.points.stand_ins[name] for name in study.names_of_draws]]
            point.draws = np.array(fit.draws if fit else study.draws.values if study.draws else stand_ins, float)
        elif model.has_tables(point.values):
            path = self._scratch and tables_file(self._scratch, study, number)
            point.tables = share_tables(model, point.values, path) if path else make_tables(model, point.values)
        if study.is_plain:
            point.shared = model.prepare(point.values, point.tables)
        if study.layout.derived:
            derived = model.derive(point.values)
            point.derived = np.array([derived[name] for name in study.layout.derived], float)
        if study.data:
            point.paths = self._paths_in_lanes if self.lanes else self._make_paths(point, fit)
        return point

    def _make_paths(self, point: _Point, fit: FitOutcome | None) -> "PathSampler":
        from hpcepi.study.contexts import path_sampler  # it loads much that other studies do without

        return path_sampler(point.study, point.model, point.number, self._own_values(point, 0, len(point.draws)), fit)

    def _own_values(self, point: _Point, first_replicate: int, count: int) -> np.ndarray:
        numbers = first_replicate + np.arange(count)
        if point.study.points.lineages:
            numbers += point.study.points.lineages[point.number].first_draw
        if sharing := point.study.sharing:
            numbers = sharing.filters_of(numbers)
        draws = point.draws[numbers % len(point.draws)]
        if not point.study.later:
            return draws
        from hpcepi.study.contexts import with_later_values

        return with_later_values(point.study, point.number, first_replicate, draws)

    @cached_property
    def _paths_in_lanes(self) -> "PathSampler":
        from hpcepi.study.contexts import sampler_of_all_points

        return sampler_of_all_points(self.study, self.model)

    def run(self, ranges: Iterable[Range], most_runs: int, limit: TimeLimit | None = None) -> list[Block | Failure]:
        """Run one batch from the beginning of these ranges, as far as a bounded amount of memory and the limit allow.

        Each range that was begun gives a block of its first runs, or a failure, or such a block and then a failure. An
        error is raised if the model does not say which run is to blame.
        """
        taken = self._take_what_fits(ranges, most_runs)
        while True:
            room_for_days = max(max(point.room_for_days for point, _, _ in taken), 1)
            results = self._run_batch(taken, room_for_days, limit)
            if results is not None:
                return results

    def run_all(self, runs: Range) -> Iterator[Block]:
        """Raises the model's error, or RunError, if one of them fails."""
        while runs.size:
            for result in self.run([runs], runs.size):
                if isinstance(result, Failure):
                    raise RunError(result.message)
                yield result
                runs = runs._replace(start=result.stop)

    def _take_what_fits(self, ranges: Iterable[Range], most_runs: int) -> list[tuple[_Point, Range, Part]]:
        """Return the first ranges, of which the last may be cut short."""
        taken: list[tuple[_Point, Range, Part]] = []
        runs = trajectories = plain_values = trajectory_values = 0
        for wanted in ranges:
            point = self.prepare(wanted.point)
            plain_values = max(plain_values, point.values_of_run + point.model.count_values(point.values))
            traced = max(0, min(self.study.record.trajectories, wanted.stop) - wanted.start)
            if traced:
                point.room_for_days = point.room_for_days or self._find_room(point)
                trajectory_values = max(trajectory_values, point.room_for_days * len(self.study.layout.series))
            spare = self._batch_values - runs * plain_values - trajectories * trajectory_values
            fitting = spare // (plain_values + trajectory_values)
            if fitting >= traced:
                fitting = (spare - traced * trajectory_values) // plain_values
            if point.paths:
                fitting = min(fitting, point.paths.largest_batch - runs)

            size = min(wanted.size, most_runs - runs, fitting if taken else max(fitting, 1))
            if size > 0:
                part = Part(point.values, point.shared, size, min(traced, size), self._drawn_names)
                if not self.study.is_plain:
                    part = part._replace(drawn=self._own_values(point, wanted.start, size))
                taken.append((point, Range(wanted.point, wanted.start, wanted.start + size), part))
            if size < wanted.size or not self.lanes:
                break
            runs += size
            trajectories += traced
        return taken

    def _find_room(self, point: _Point) -> int:
        last_day = point.model.last_day(point.values)
        return _USUAL_DAYS if last_day is None else last_day + 1

    def _run_batch(
        self, taken: list[tuple[_Point, Range, Part]], room_for_days: int, limit: TimeLimit | None
    ) -> list[Block | Failure] | None:
        """Returns None if a trajectory has outgrown its room. Its point then has more."""
        points, ranges, parts = zip(*taken, strict=True)
        sizes = [part.size for part in parts]
        keys = [self.study.stream_key(point.number) for point in points]
        streams = streams_of_parts(keys, [runs.start for runs in ranges], sizes)
        traced = sum(part.traced for part in parts)
        series = len(self.study.layout.series)
        batch = empty_batch(streams, len(self.model.outcomes), series, self._slots, traced, room_for_days)
        self.latest_batch = batch

        paths = self._run_paths(taken, batch) if self.study.data else None
        if paths:
            report = BatchReport(sum(sizes), moves=paths.moves, was_dropped=np.zeros(sum(sizes), bool))
        else:
            report = points[0].model.run(parts, batch, limit)
        if report.moves is not None:
            moves = np.add.reduceat(report.moves, starts(np.array(sizes))[:-1]).tolist()
            self.latest_moves = dict(zip((point.number for point in points), moves, strict=True))
            owners = np.repeat([point.number for point in points], sizes)
            self.latest_unfinished = np.unique(owners[report.was_dropped]).tolist()
        if not self.lanes and not self._has_room(points[0], batch, report.finished):
            return None
        fill_days_after_end(batch, self._daily_counts)
        if not self.study.is_plain:
            batch = batch._replace(outcomes=self._all_outcomes(batch, parts, paths))

        results = list(_divide(batch, taken, report))
        if paths:
            self._add_filters(results, points, paths)
        return results

    def _run_paths(self, taken: list[tuple[_Point, Range, Part]], batch: Batch) -> "Paths":
        points, ranges, parts = zip(*taken, strict=True)
        keys = [self.study.filter_key(point.number) for point in points]
        streams = streams_of_parts(keys, [runs.start for runs in ranges], [runs.size for runs in ranges])
        values = parts[0].drawn
        if self.lanes:
            of_points = [[point.values[name] for name in self.study.points.varied] for point in points]
            values = np.repeat(np.array(of_points, float), [runs.size for runs in ranges], axis=0)
        assert points[0].paths
        shared = self._find_shared_filters(points[0], ranges[0]) if points[0].paths.shares_filters else None
        return points[0].paths.run(streams, values, batch, traced_runs(parts), shared)

    def _find_shared_filters(self, point: _Point, runs: Range) -> "PathFilters":
        """Each has the values of the first replicate that shares it."""
        from hpcepi.inference.likelihood import PathFilters

        sharing = point.study.sharing
        assert sharing
        filters, owners = np.unique(sharing.filters_of(np.arange(runs.start, runs.stop)), return_inverse=True)
        values = [self._own_values(point, first, 1) for first in sharing.first_replicates(filters).tolist()]
        key = self.study.key_of(self.study.filter_key(point.number).hex(), "shared")
        streams = streams_of_parts([key] * len(filters), filters.tolist(), [1] * len(filters))
        return PathFilters(np.concatenate(values), streams, owners)

    def _add_filters(self, results: list[Block | Failure], points: Sequence[_Point], paths: "Paths") -> None:
        """Give each point's block what it keeps of its filters, and the first error among them."""
        has_failed = paths.estimates.has_failed
        first = 0
        for block, point in zip(results, points, strict=True):
            assert isinstance(block, Block)
            own = slice(first, first + len(block.outcomes))
            first = own.stop
            block.observed = paths.observed[own]
            if paths.estimates.first_error and has_failed[own].any():
                error = paths.estimates.first_error
                if self.lanes:  # that one may be of another point
                    error = self._make_paths(point, None).explain_failure(point.draws)
                block.errors = {block.start + int(has_failed[own].argmax()): error}

    def _has_room(self, point: _Point, batch: Batch, finished: int) -> bool:
        traced, room, _ = batch.trajectories.shape
        lengths = batch.lengths[:finished]
        require_series(lengths if len(self._slots) else lengths[:traced])
        longest = int(lengths[:traced].max(initial=0))
        if longest <= room:
            return True
        if longest > MOST_DAYS + 1:
            raise RunError(f"a trajectory is longer than the limit of {MOST_DAYS:,} days. Keep no trajectories.")
        point.room_for_days = 2 * longest
        return False

    def _all_outcomes(self, batch: Batch, parts: Sequence[Part], paths: "Paths | None") -> np.ndarray:
        """Values that are drawn or fitted differ from run to run, and then so may the derived ones."""
        columns = [batch.outcomes]
        if self._drawn_names and self.model.derived:
            derived = [self.model.derive(part.values_of(run)) for part in parts for run in range(part.size)]
            columns.append(np.array([[of_run[name] for name in self.model.derived] for of_run in derived], float))
        columns.append(np.concatenate([part.drawn for part in parts]))
        if paths and self.study.data and self.study.data.blocks:
            columns.append(paths.estimates.numbers)
        return np.column_stack([*columns, paths.estimates.totals] if paths else columns)


def _can_mix_points(study: Study, model: LoadedModel) -> bool:
    """With data, that takes a deterministic sweep, since a filter fills the lanes with its own particles."""
    if study.points.choosing:
        return False
    return study.data is None or (not study.points.stand_ins and model.can_weigh_together(study.points.varied))


def _divide(batch: Batch, taken: list[tuple[_Point, Range, Part]], report: BatchReport) -> Iterator[Block | Failure]:
    failed_runs = sorted(report.failures, reverse=True)
    first = 0
    first_trajectory = 0
    for point, runs, part in taken:
        failed = failed_runs.pop() if failed_runs and failed_runs[-1] < first + part.size else None
        stop = min(first + part.size if failed is None else failed, report.finished)
        if stop > first:
            traced = min(part.traced, stop - first)
            lengths = batch.lengths[first : first + traced]
            yield Block(
                point=runs.point,
                start=runs.start,
                outcomes=batch.outcomes[first:stop],
                derived=point.derived,
                recorded=batch.recorded[first:stop],
                lengths=lengths,
                trajectories=_end_to_end(batch.trajectories[first_trajectory : first_trajectory + traced], lengths),
                tables=point.tables if runs.start == 0 else {},
                cut_off=batch.cut_off[first:stop],
            )
        if failed is not None:
            yield Failure(runs.point, runs.start + failed - first, report.failures[failed])
        first += part.size
        first_trajectory += part.traced


def _end_to_end(trajectories: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The days that each run has filled, one run after another."""
    count, room, series = trajectories.shape
    if count == 0 or lengths.min() == room:
        return trajectories.reshape(count * room, series)
    return np.concatenate([days[:length] for days, length in zip(trajectories, lengths, strict=True)])
