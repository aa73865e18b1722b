"""A worker: it runs the ranges that it is given, and writes its own shards."""

import time
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING

from hpcepi.design.ranges import Range
from hpcepi.engine.messages import Answer, FitOrder, Order, Report
from hpcepi.engine.mixed_simulation import MixedSimulation
from hpcepi.engine.open_shard import OpenShard
from hpcepi.engine.simulation import Simulation, describe_wait
from hpcepi.engine.simulations import simulation_in
from hpcepi.errors import describe_exception
from hpcepi.models.interface import LaneModel, TimeLimit
from hpcepi.store.block import Block
from hpcepi.store.failures import Failure, follows_failure
from hpcepi.store.folder import Folder
from hpcepi.strategies.choice import strategy_of
from hpcepi.study.models import load_stored_model

if TYPE_CHECKING:
    from hpcepi.engine.problems import FitProblem

_LARGEST_FIRST_BATCH = 32  # since a new point may cost far more than the last
_FASTEST_GROWTH = 32  # of one batch over the one before
_SHORTEST_SECONDS = 1e-6
_PATIENCE_WITH_LANES = 2  # times an order's seconds; to stop just short of its end would leave lanes empty


class Worker:
    def __init__(self, path: Path) -> None:
        self._folder = Folder(path)
        self._folder.await_study()
        self._study = self._folder.read_study()
        self._model = load_stored_model(self._study)
        self._watched_outcomes = strategy_of(self._study).watched_outcomes
        self._simulation: Simulation | None = None  # of the latest point
        self._fit_problem: FitProblem | None = None  # likewise
        self._batch_size = 1
        self._mixed: MixedSimulation | None = None
        self._lanes = 0
        if isinstance(self._model, LaneModel) and self._study.is_plain:
            self._mixed = MixedSimulation(self._study, self._model)
            self._lanes = self._model.count_lanes()
        self.shard = OpenShard(self._folder, self._study)

    def greet(self) -> Report:
        """The report that says that this worker is ready."""
        report = Report(lanes=self._lanes, notice=describe_wait(self._model))
        if isinstance(self._model, LaneModel):
            report.cause_of_long_runs = self._model.explain_long_runs()
        return report

    def work(self, order: Order) -> Report:
        """Run the order's ranges batch by batch, until they are done or its time is up."""
        report = Report(lanes=self._lanes, has_uneven_runs=self._study.model.simulator is not None)
        waiting = deque(order.ranges)
        mixed = self._mixed
        began = time.monotonic()
        while waiting and report.seconds < order.seconds:
            results: list[Block | Failure] = []
            if mixed:
                try:
                    results = mixed.run(waiting, TimeLimit(_PATIENCE_WITH_LANES * order.seconds))
                except Exception:  # it does not say which run is to blame, so the points go one by one
                    mixed = None
            else:
                results = [self._run_batch(waiting[0])]
            self._accept(results, waiting, report)
            report.seconds = time.monotonic() - began
        report.handed_back = list(waiting)
        return report

    def fit(self, order: FitOrder) -> Answer:
        from hpcepi.engine.problems import FitProblem  # it loads much that plain studies do without

        if self._fit_problem is None or self._fit_problem.point != order.point:
            self._fit_problem = FitProblem(self._study, self._model, order.point)
        return Answer(result=self._fit_problem.do(order.stage, order.job))

    def _accept(self, results: list[Block | Failure], waiting: deque[Range], report: Report) -> None:
        """Keep what has come of the first ranges that were waiting, and take that off them."""
        for result in results:
            if isinstance(result, Failure):
                report.failures.append(result)
                waiting.popleft()
                continue
            self._keep(result, report)
            runs = waiting.popleft()
            if result.stop < runs.stop:
                waiting.appendleft(Range(runs.point, result.stop, runs.stop))

        failures = {failure.point: failure for failure in report.failures}
        if failures:
            others = [runs for runs in waiting if not follows_failure(runs, failures)]
            waiting.clear()
            waiting.extend(others)

    def _keep(self, block: Block, report: Report) -> None:
        self.shard.add(block)
        report.finished.append(Range(block.point, block.start, block.stop))
        if self._watched_outcomes:
            report.watched_values.append(block.outcomes.T[self._watched_outcomes, :])

    def _run_batch(self, runs: Range) -> Block | Failure:
        """Run the beginning of a range. If that fails, run less, until one replicate is to blame."""
        size = 1
        try:
            simulation = self._simulation_of(runs.point)
            size = min(runs.size, self._batch_size, simulation.largest_batch(runs.start))
            began = time.monotonic()
            result = simulation.run_beginning(runs.start, runs.start + size)
        except Exception as error:
            if size == 1:
                return Failure(runs.point, runs.start, describe_exception(error, self._study.model.file))
            self._batch_size = size // 2
            return self._run_batch(runs)
        if isinstance(result, Block):
            seconds = time.monotonic() - began
            self._adapt_batch_size(result.stop - result.start, seconds, wanted_seconds=simulation.batch_seconds)
        return result

    def _simulation_of(self, point: int) -> Simulation:
        if self._simulation is None or self._simulation.point != point:
            self._simulation = simulation_in(self._folder, self._study, self._model, point)
            self._batch_size = min(self._batch_size, _LARGEST_FIRST_BATCH)
        return self._simulation

    def _adapt_batch_size(self, last_size: int, seconds: float, wanted_seconds: float) -> None:
        fitting = last_size * wanted_seconds / max(seconds, _SHORTEST_SECONDS)
        allowed = max(_FASTEST_GROWTH * last_size, self._batch_size)
        self._batch_size = max(1, int(min(fitting, allowed)))
