"""The leader's loop, which is the same for local workers and for MPI ranks."""

from collections import deque

from hpcepi.engine.messages import CloseShard, Order, Prepare, Report, ShardClosed
from hpcepi.engine.overdue import OverdueWatch
from hpcepi.engine.plan import Plan
from hpcepi.engine.pool import WorkerPool
from hpcepi.engine.progress import Progress
from hpcepi.errors import RunError, counted
from hpcepi.helpers.display import ProgressDisplay, say, showing_progress
from hpcepi.store.failures import Failure, note_failures
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study


def compute(plan: Plan, before: Progress, pool: WorkerPool, *, quiet: bool, just_done: int = 0) -> None:
    """Run the plan, and put all of it on disk. Of the runs `before`, this same command has made `just_done`.

    If the model fails at a point, the others go on, and RunError is raised at the end.
    """
    study = before.study
    most_growth = study.most_replicates() // study.replicates
    most_runs = plan.total * most_growth
    pool.start(wanted=most_runs)  # more workers than runs would have nothing to do
    for worker in pool.workers:
        pool.send(worker, Prepare(before.folder.path.absolute()))
    if not quiet:
        say(_describe_start(plan, before, pool, just_done))
    try:
        with showing_progress(quiet) as display:
            deal_out(plan, pool, display)
    finally:
        if plan.failures:
            note_failures(before.folder, list(plan.failures.values()))
    _close_shards(pool)
    if plan.failures:
        raise RunError(_describe_failures(list(plan.failures.values()), before.folder, study))


def deal_out(plan: Plan, pool: WorkerPool, display: ProgressDisplay) -> None:
    """Answer each report with an order, until the plan is done. A worker's first report says that it is ready."""
    workers = len(pool.workers)
    last_reports: dict[int, Report] = {}
    idle: deque[int] = deque()
    busy: set[int] = set()
    overdue = OverdueWatch()
    while plan.waiting or busy:
        received = pool.receive()
        if received:
            assert isinstance(received.reply, Report)
            if received.reply.notice:
                display.tell_once(received.reply.notice)
            overdue.note_report(received.worker, received.reply)
            plan.accept(received.reply)
            last_reports[received.worker] = received.reply
            busy.discard(received.worker)
            idle.append(received.worker)
        seconds = plan.slice_seconds(workers)
        while idle and plan.waiting:
            size = plan.order_size(last_reports[idle[0]], workers, seconds)
            ranges = plan.deal(size)
            if ranges:
                worker = idle.popleft()
                order = Order(ranges, seconds)
                pool.send(worker, order)
                overdue.note_order(worker, order)
                busy.add(worker)
        if notice := overdue.notice():
            display.tell_once(notice)
        display.update(plan.done, plan.total)


def _close_shards(pool: WorkerPool) -> None:
    """Afterwards every worker is idle, also one that became ready only after the plan was done."""
    for worker in pool.workers:
        pool.send(worker, CloseShard())
    unconfirmed = set(pool.workers)
    while unconfirmed:
        received = pool.receive()
        if received and isinstance(received.reply, ShardClosed):
            unconfirmed.remove(received.worker)


def _describe_start(plan: Plan, before: Progress, pool: WorkerPool, just_done: int) -> str:
    runs = counted(plan.total + just_done, "run")
    points = counted(plan.count_points(), "point")
    workers = counted(len(pool.workers), pool.noun)
    resumed = f"; {before.done:,} were done before" if before.done > just_done else ""
    start = f"{before.study.name}: {runs} at {points} on {workers}{resumed}."
    if before.strategy.has_later_stages:
        return f"{start} {before.strategy.heading} may add more."
    return start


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
