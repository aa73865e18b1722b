"""The leader's loop, which is the same for every method and for every launcher."""

import math
import time
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from hpcepi.design.ranges import count_runs
from hpcepi.engine.agenda import Agenda
from hpcepi.engine.messages import CloseShard, Order, Prepare, Report, ShardClosed
from hpcepi.engine.pool import WorkerPool
from hpcepi.errors import RunError, counted, listing
from hpcepi.helpers.display import ProgressDisplay, describe_duration, say, showing_progress
from hpcepi.store.failures import Failure, note_failures
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study

_LEAST_SECONDS = 30.0
_LEAST_SLICES = 20
_COMPILING_SECONDS = 60.0


class _Sent(NamedTuple):
    order: Order
    at: float


def compute(agenda: Agenda, pool: WorkerPool, *, quiet: bool, done_before: int = 0, just_done: int = 0) -> None:
    """Do the agenda, and put all of it on disk. Of the runs `done_before`, this same command has made `just_done`.

    If the model fails at a point, the others go on, and RunError is raised at the end.
    """
    study = agenda.study
    if agenda.unfitted:
        pool.start_all()
    else:  # more workers than runs would have nothing to do
        pool.start(wanted=count_runs(agenda.missing) * math.ceil(study.replicates_method.most_growth))
    for worker in pool.workers:
        pool.send(worker, Prepare(agenda.folder.path.absolute()))
    if not quiet:
        say(_describe_start(agenda, pool, done_before, just_done))

    failures = agenda.ranges.failures
    try:
        with showing_progress(quiet) as display:
            agenda.open_first_fit()
            deal_out(agenda, pool, display)
        _close_shards(pool, pool.workers)
    finally:
        agenda.save()
        if failures:
            note_failures(agenda.folder, list(failures.values()))
    if failures:
        raise RunError(_describe_failures(list(failures.values()), agenda.folder, study))


def deal_out(agenda: Agenda, pool: WorkerPool, display: ProgressDisplay) -> None:
    """Answer each report with an order, until the agenda is done. A worker's first report says that it is ready."""
    last_reports: dict[int, Report] = {}
    idle: deque[int] = deque()
    orders: dict[int, _Sent] = {}  # the open ones by worker, the oldest first
    overdue = OverdueWatch()
    while orders or not agenda.is_done:
        if received := pool.receive():
            worker, report = received
            assert isinstance(report, Report)
            if report.notice:
                display.tell_once(report.notice)
            overdue.note_report(report)
            agenda.accept(orders.pop(worker).order if worker in orders else None, report)
            last_reports[worker] = report
            idle.append(worker)

        while idle and (order := agenda.deal(last_reports[idle[0]], len(pool.workers))):
            worker = idle.popleft()
            pool.send(worker, order)
            orders[worker] = _Sent(order, time.monotonic())

        if not orders and agenda.holds_replicates:
            _close_shards(pool, idle)
            agenda.release_replicates()
        agenda.tend()
        if orders and (notice := overdue.notice(next(iter(orders.values())))):
            display.tell_once(notice)
        agenda.show(display)


def _close_shards(pool: WorkerPool, workers: Collection[int]) -> None:
    """Afterwards each of them is idle, also one that became ready only after the agenda was done."""
    for worker in workers:
        pool.send(worker, CloseShard())
    for worker in workers:
        while not ((received := pool.receive(worker)) and isinstance(received.reply, ShardClosed)):
            pass


def _describe_start(agenda: Agenda, pool: WorkerPool, done_before: int, just_done: int) -> str:
    study = agenda.study
    workers = counted(len(pool.workers), pool.noun)
    lines = []
    if agenda.unfitted and study.search:
        searches = f" at {len(agenda.unfitted):,} points" if len(study.points) > 1 and len(agenda.unfitted) > 1 else ""
        resumed = f"; {counted(done_before, 'run')} were done before" if done_before else ""
        lines.append(
            f"{study.name}: searching {counted(len(study.search.ranges), 'range')}{searches} on {workers}{resumed}."
        )
    elif agenda.unfitted:
        parameters = counted(len(study.names_of_draws), "parameter")
        lines.append(f"{study.name}: fitting {parameters} at {counted(len(agenda.unfitted), 'point')} on {workers}.")
    if agenda.missing:
        runs = counted(count_runs(agenda.missing) + just_done, "run")
        points = counted(len({runs.point for runs in agenda.missing}), "point")
        resumed = f"; {done_before:,} were done before" if done_before > just_done else ""
        method = study.replicates_method
        more = f" {method.heading} may add more." if method.watched else ""
        lines.append(f"{study.name}: {runs} at {points} on {workers}{resumed}.{more}")
    return "\n".join(lines)


def _describe_failures(failures: list[Failure], folder: Folder, study: Study) -> str:
    first = min(failures, key=lambda failure: failure.point)
    lines = [
        first.describe(study),
        f"The model failed at {len(failures):,} of {counted(len(study.points), 'point')}.",
    ]
    fit = FitFiles(folder, study, first.point).read_outcome() if study.fit else None
    if fit and fit.failure:
        lines = [f"{study.points.label(first.point)} has no fit, since {fit.failure}"]
        lines.append("Correct the study, and run it with --overwrite.")
    else:
        lines.append(f"See that run:  {first.replay_command(folder, study)}")
    if len(failures) < len(study.points):
        lines.append(f"Use the rest:  hpcepi gather {folder} --partial")
    return "\n".join(lines)


class OverdueWatch:
    """It speaks once, if an order takes far too long and the model knows a usual cause."""

    def __init__(self) -> None:
        self._cause = ""
        self._may_be_compiling = False
        self._has_spoken = False

    def note_report(self, report: Report) -> None:
        self._cause = self._cause or report.cause_of_long_runs
        if report.notice:
            self._may_be_compiling = True
        elif report.finished or report.steps:
            self._may_be_compiling = False

    def notice(self, oldest: _Sent) -> str:
        """What the user should be told now, if anything."""
        if self._has_spoken or not self._cause:
            return ""
        order, sent_at = oldest
        patience = max(_LEAST_SECONDS, _LEAST_SLICES * order.seconds)
        if self._may_be_compiling:
            patience += _COMPILING_SECONDS
        seconds = time.monotonic() - sent_at
        if seconds < patience:
            return ""
        self._has_spoken = True
        points = listing(dict.fromkeys(f"point {point}" for point in order.points))
        return f"A worker has spent {describe_duration(seconds)} on one batch, with runs of {points}. {self._cause}"
