import heapq
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcepi.design.ranges import Range
from hpcepi.engine.agenda import Agenda
from hpcepi.engine.interface import Received
from hpcepi.engine.leader import deal_out
from hpcepi.engine.messages import Report
from hpcepi.engine.progress import Progress
from hpcepi.engine.ranges import RangeQueue
from hpcepi.helpers.display import ProgressDisplay
from hpcepi.store.failures import Failure
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides


def agenda_of(missing):
    study = read_study({"model": "suqihr", "sweep": {"quarantine": [0, 0.1, 0.2, 0.3, 0.4]}}, Overrides())
    return Agenda(Progress(Ledger(Folder(Path("out")), study), missing=missing))


class ClockedPool:
    """Workers on a simulated clock, each with its own seconds for a replicate of each point."""

    def __init__(self, costs):
        self.costs = costs
        self.workers = list(range(len(costs)))
        self.now = 0.0
        self.finished = []
        self.events = [(0.0, worker, Report()) for worker in self.workers]

    def send(self, worker, order):
        report = Report()
        for point, start, stop in order.ranges:
            fits = int(np.ceil(max(order.seconds - report.seconds, 0) / self.costs[worker][point]))
            reached = min(stop, start + fits)
            report.seconds += (reached - start) * self.costs[worker][point]
            report.finished += [Range(point, start, reached)] * (reached > start)
            report.handed_back += [Range(point, reached, stop)] * (reached < stop)
        self.finished += report.finished
        heapq.heappush(self.events, (self.now + report.seconds, worker, report))

    def receive(self):
        self.now, worker, report = heapq.heappop(self.events)
        return Received(worker, report)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.integers(1, 300), min_size=1, max_size=5), st.lists(st.floats(1e-5, 1), min_size=1, max_size=6))
def test_each_replicate_runs_exactly_once(sizes, speeds):
    pool = ClockedPool([[speed * (1 + 30 * (point % 2)) for point in range(5)] for speed in speeds])
    deal_out(agenda_of([Range(point, 0, size) for point, size in enumerate(sizes)]), pool, ProgressDisplay())
    ran = Counter((runs.point, replicate) for runs in pool.finished for replicate in range(runs.start, runs.stop))
    assert ran == Counter((point, replicate) for point, size in enumerate(sizes) for replicate in range(size))


def test_neither_a_slow_worker_nor_a_costly_point_sets_the_finish_time():
    costs = [[1e-4, 1e-2]] * 3 + [[5e-3, 0.5]]
    pool = ClockedPool(costs)
    deal_out(agenda_of([Range(0, 0, 100_000), Range(1, 0, 5000)]), pool, ProgressDisplay())
    assert pool.now < 1.05 * (10 + 50) / 3.02


def test_a_run_of_a_day_leaves_few_ranges_and_still_ends_on_time():
    day = 86_400
    pool = ClockedPool([[0.01]] * 4)
    deal_out(agenda_of([Range(0, 0, 400 * day)]), pool, ProgressDisplay())
    assert len(pool.finished) < 4 * 8000  # slices of a quarter of a second would leave 345,600 for each worker
    assert pool.now < 1.002 * day


@pytest.mark.parametrize(
    ("waiting", "workers", "seconds_a_run", "expected"),
    [
        (10_000, 2, 0.02, 64),  # a slice would hold only 12
        (10_000, 2, 0.25, 32),  # full lanes would take too long, and 40 runs as long as 48
        (10_000, 2, 60.0, 16),
        (100, 2, 0.02, 48),
        (20, 10, 60.0, 2),  # every worker gets some
    ],
)
def test_a_model_with_lanes_gets_enough_runs_at_once(waiting, workers, seconds_a_run, expected):
    plan = RangeQueue([Range(0, 0, waiting)])
    last = Report(finished=[Range(1, 0, 16)], seconds=16 * seconds_a_run, lanes=64)
    assert plan.order_size(last, workers, seconds=0.25) == expected


def test_runs_before_a_failure_still_run_so_that_the_first_is_named():
    plan = RangeQueue([Range(0, 0, 10)])
    early = plan.deal(2)
    plan.deal(2)
    plan.accept(Report(failures=[Failure(0, 2, "late")]))
    plan.accept(Report(handed_back=early))
    assert plan.deal(10) == early
    assert plan.waiting == 0
    plan.accept(Report(failures=[Failure(0, 0, "early")]))
    assert plan.failures[0].replicate == 0
