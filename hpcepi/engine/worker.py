"""A worker: it does the orders that it is given, and writes its own shards."""

import time
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING

from hpcepi.design.ranges import Range, count_runs
from hpcepi.design.stages import FINISHED
from hpcepi.engine.messages import Order, Report
from hpcepi.engine.open_shard import OpenShard
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import describe_exception
from hpcepi.models.loaded import TimeLimit
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure, follows_failure
from hpcepi.store.folder import Folder

if TYPE_CHECKING:
    from hpcepi.engine.searches import PointSearch
    from hpcepi.study.contexts import PointFit

_SECONDS_A_BATCH = 0.05
_SECONDS_OF_FILTERS = 0.25  # since each row of the data costs some time in Python, however few the replicates
_LARGEST_FIRST_BATCH = 32  # since a new point may cost far more than the last
_FASTEST_GROWTH = 32  # of one batch over the one before
_SHORTEST_SECONDS = 1e-6
_PATIENCE_WITH_LANES = 2  # times an order's seconds; to stop just short of its end would leave lanes empty


class Worker:
    def __init__(self, path: Path) -> None:
        self._folder = folder = Folder(path)
        folder.await_study()
        self._study = folder.read_study()
        self._model = self._study.load_model()
        self._simulation = Simulation.in_folder(folder, self._study, self._model)
        self._watched = self._study.watched_outcomes()
        self._has_lanes = self._model.count_lanes() > 0
        self._has_uneven_runs = self._study.kind.runs_apart
        self._fit: PointFit | PointSearch | None = None  # of the latest point
        self._latest_point = -1
        self._batch_size = 1
        self.shard = OpenShard(folder, self._study)

    def _blank_report(self) -> Report:
        return Report(lanes=self._simulation.lanes, has_lanes=self._has_lanes, has_uneven_runs=self._has_uneven_runs)

    def greet(self) -> Report:
        """The report that says that this worker is ready."""
        report = self._blank_report()
        report.notice = self._model.describe_wait()
        report.cause_of_long_runs = self._model.explain_long_runs()
        return report

    def work(self, order: Order) -> Report:
        """Go on batch by batch, or step by step, until the order is done or its time is up."""
        report = self._blank_report()
        waiting = deque(order.ranges)
        slot_work = order.slot_work
        began = time.monotonic()
        while report.seconds < order.seconds:
            if waiting:
                self._accept(self._run_batch(waiting, order.seconds), waiting, report)
            elif slot_work and slot_work.slots.step != FINISHED:
                self._fit_at(slot_work.point).step(slot_work.number, slot_work.stage, slot_work.slots)
                report.slots = slot_work.slots
                report.steps += 1
            else:
                break
            report.seconds = time.monotonic() - began
        report.handed_back = list(waiting)
        return report

    def _fit_at(self, point: int) -> "PointFit | PointSearch":
        from hpcepi.engine.searches import open_point  # it loads much that plain studies do without

        if self._fit is None or self._fit.point != point:
            self._fit = open_point(self._study, self._model, point, self._folder)
        return self._fit

    def _accept(self, results: list[Block | Failure], waiting: deque[Range], report: Report) -> None:
        """Keep what has come of the first ranges that were waiting, and take that off them."""
        for result in results:
            runs = waiting.popleft()
            if isinstance(result, Failure):
                report.failures.append(result)
                continue
            self.shard.add(result)
            report.finished.append(Range(result.point, result.start, result.stop))
            if self._watched:
                report.watched_values.append(result.outcomes.T[self._watched, :])
            if result.stop < runs.stop:
                waiting.appendleft(Range(runs.point, result.stop, runs.stop))
        failures = {failure.point: failure for failure in report.failures}
        if failures:
            others = [runs for runs in waiting if not follows_failure(runs, failures)]
            waiting.clear()
            waiting.extend(others)

    def _run_batch(self, waiting: deque[Range], seconds: float) -> list[Block | Failure]:
        """Run the beginning of the ranges. If that raises an error, run less, until one replicate is to blame."""
        first = waiting[0]
        if first.point != self._latest_point:
            self._latest_point = first.point
            self._batch_size = min(self._batch_size, _LARGEST_FIRST_BATCH)
        if self._simulation.lanes:
            size = count_runs(waiting)
            limit = TimeLimit(_PATIENCE_WITH_LANES * seconds)
        else:
            at_once = self._study.replicates_at_once
            size = min(first.size, max(self._batch_size // at_once, 1) * at_once - first.start % at_once)
            limit = TimeLimit(_SECONDS_OF_FILTERS if self._study.data else _SECONDS_A_BATCH)

        is_prepared = False
        while True:
            try:
                self._simulation.prepare(first.point)
                is_prepared = True
                began = time.monotonic()
                results = self._simulation.run(waiting, size, limit)
                break
            except Exception as error:
                if size == 1 or not is_prepared:
                    return [Failure(first.point, first.start, describe_exception(error, self._model.file))]
                size = self._batch_size = size // 2
        if results and isinstance(results[0], Block):
            self._adapt_batch_size(len(results[0].outcomes), time.monotonic() - began, limit.seconds)
        return results

    def _adapt_batch_size(self, last_size: int, seconds: float, wanted_seconds: float) -> None:
        fitting = last_size * wanted_seconds / max(seconds, _SHORTEST_SECONDS)
        allowed = max(_FASTEST_GROWTH * last_size, self._batch_size)
        self._batch_size = max(1, int(min(fitting, allowed)))
