"""Submitting a study, waiting for it and cancelling it."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hpcepi.engine import progress
from hpcepi.engine.admission import check_can_grow, merge
from hpcepi.engine.running import check_space, describe_results, open_ledger
from hpcepi.engine.slurm import scheduler
from hpcepi.engine.slurm.division import divide
from hpcepi.engine.slurm.scheduler import Limits
from hpcepi.engine.slurm.scripts import Script, Scripts
from hpcepi.engine.slurm.site import Site
from hpcepi.engine.slurm.submissions import Array, Queue, Submission, submission_numbers
from hpcepi.engine.status import describe_status, read_status
from hpcepi.errors import RunError, counted
from hpcepi.files import cannot_write, write_whole
from hpcepi.notices import say, warn
from hpcepi.store.archive import Archive
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.store.overwrite import place_aside
from hpcepi.store.warnings import results_warnings
from hpcepi.study.spec import FORMAT, Study

_MOST_TASKS = 100_000
_SETTLING_SECONDS = 60
_ORDINARY_WAITS = (
    "None",
    "Priority",
    "Resources",
    "Dependency",
    "JobArrayTaskLimit",
    "BeginTime",
    "Prolog",
    "Cleaning",
)


def require_slurm(instead: str) -> None:
    if not scheduler.is_installed():
        raise RunError(f"SLURM is not installed here: there is no sbatch. To use this machine's cores: {instead}")


def _plan(ledger: Ledger, queue: Queue, site: Site) -> tuple[Submission, list[tuple[int, int]]]:
    """The new submission, and the first task and the size of each of its arrays."""
    folder, study, missing = ledger.folder, ledger.study, queue.unclaimed(ledger)
    limits = scheduler.read_limits(site.qos) if scheduler.is_installed() else Limits()
    room = _MOST_TASKS if limits.jobs is None else min(limits.jobs - 1, _MOST_TASKS)  # one is the gather job
    if missing and room < 1:
        raise RunError("the cluster takes no more of your jobs now. Submit again once some have ended.")
    splits = site.tasks_per_point
    if study.precision and splits > 1:
        say("With [precision] a point stays in one task, which decides its rounds: tasks_per_point is unused.")
        splits = 1
    tasks = divide(missing, site.points_per_task, splits, max(room, 1))
    if len(tasks) < len(divide(missing, site.points_per_task, splits, 2 * max(room, 1))):
        say(f"The work is packed into {counted(len(tasks), 'task')}, since there is room for no more.")
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", str(site.sbatch.get("job-name") or study.name))[:40]
    number = max(submission_numbers(folder), default=0) + 1
    submission = Submission(
        FORMAT, number, str(folder.path.resolve()), f"{name}-{os.urandom(4).hex()}", site.source, tasks
    )
    starts = range(0, len(tasks), limits.array_size)
    return submission, [(first, min(limits.array_size, len(tasks) - first)) for first in starts]


def _describe(submission: Submission, arrays: int, site: Site) -> str:
    runs = counted(sum(gap.size for task in submission.tasks for gap in task), "run")
    tasks = f"{counted(len(submission.tasks), 'task')} of {counted(site.ranks, 'rank')}"
    return f"{runs} as {tasks} in {counted(arrays, 'array')}, and a gather job"


def dry_run(wanted: Study, folder: Folder, site: Site, *, afresh: bool = False) -> tuple[str, list[Script]]:
    """The plan in words, and the scripts. Nothing is written or sent. `afresh` plans as for an empty folder."""
    planned = Folder(place_aside(folder)) if afresh else folder  # nothing is there yet
    queue = Queue(planned)
    ledger = Ledger(planned, merge(wanted, planned))
    if ledger.missing():
        check_can_grow(ledger)
    submission, arrays = _plan(ledger, queue, site)
    scripts, earlier = Scripts(folder, site, submission), queue.live_arrays()
    sent = []
    for number, (first, size) in enumerate(arrays, 1):
        sent.append(scripts.array(first, size, earlier[-1:] if site.max_running else []))
        earlier.append(f"ARRAY_{number}")
    return _describe(submission, len(arrays), site), [*sent, scripts.gather(earlier)]


def submit(wanted: Study, folder: Folder, site: Site) -> str:
    """Send what is neither finished nor still queued, and say what that was."""
    check_space(folder, wanted)
    with folder.claimed():
        study = merge(wanted, folder)
        queue = _settled(folder, ("COMPLETING",))  # such a job may yet close a shard
        ledger = open_ledger(folder, study)
        if ledger.missing():
            study = check_can_grow(ledger)
        folder.write_study(study)
        submission, arrays = _plan(ledger, queue, site)
        gathers = [job.id for job in queue.live if job.id in queue.gather_jobs]
        if not arrays and (gathers or folder.is_gathered(study)):
            return "Nothing is left to submit: " + ("the rest is queued or running." if gathers else "it is complete.")

        scripts, earlier = Scripts(folder, site, submission), queue.live_arrays()
        submission.save(folder)
        with _explaining_refusal(submission):
            for first, size in arrays:
                # Arrays wait for each other, so that max_running holds across them.
                earlier.append(_send(scripts.array(first, size, earlier[-1:] if site.max_running else []), folder))
                submission.arrays.append(Array(earlier[-1], first, size))
                submission.save(folder)
                if gathers:  # they would not wait for the new tasks
                    scheduler.ask("scancel", *gathers)
                    gathers = []
            submission.gather_job = _send(scripts.gather(earlier), folder)
            submission.save(folder)
    jobs = ", ".join([*(array.job for array in submission.arrays), submission.gather_job])
    return f"Submitted {_describe(submission, len(arrays), site)}. Job ids: {jobs}."


def _send(script: Script, folder: Folder) -> str:
    write_whole(folder.jobs / script.name, script.text().encode())
    try:
        script.log_folder.mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(script.log_folder, error) from None
    return script.send()


@contextmanager
def _explaining_refusal(submission: Submission) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        sent = f"{sum(array.size for array in submission.arrays):,} of {counted(len(submission.tasks), 'task')}"
        jobs = f" (job ids: {', '.join(array.job for array in submission.arrays)})" if submission.arrays else ""
        raise RunError(
            f"{error}\nSubmitted so far: {sent}{jobs}. Correct the site profile or wait for room, "
            "and the same command sends the rest."
        ) from None


def _settled(folder: Folder, passing_states: tuple[str, ...]) -> Queue:
    deadline, queue = time.monotonic() + _SETTLING_SECONDS, Queue(folder)
    while any(job.state in passing_states for job in queue.live) and time.monotonic() < deadline:
        time.sleep(1)
        queue = Queue(folder)
    return queue


def cancel(folder: Folder) -> int:
    """Returns how many jobs and tasks there were, once they have closed their shards."""
    folder.read_study()
    live = Queue(folder).live
    if live:  # newest first, or a job that waits for another would start
        scheduler.ask("scancel", *sorted({job.id.partition("_")[0] for job in live}, key=int, reverse=True))
        _settled(folder, ("COMPLETING", "RUNNING", "PENDING"))
    return len(live)


def wait(folder: Folder, quiet: bool = False) -> None:
    """Until no job of the folder is left. Raises unless the study is then complete and gathered."""
    study, nap, unanswered, reasons = folder.read_study(), 1.0, 0, set(_ORDINARY_WAITS)
    with progress.showing_progress(quiet) as update:
        while True:
            try:
                live, unanswered = Queue(folder).live, 0
            except RunError:
                if (unanswered := unanswered + 1) == 10:  # a busy controller misses a few
                    raise
                time.sleep(10)
                continue
            if not live:
                break
            for job in live:
                if job.state == "PENDING" and job.reason not in reasons:
                    reasons.add(job.reason)
                    say(f"Job {job.id} waits because of: {job.reason}")
            ledger = Ledger(folder, study)
            update(ledger.done, ledger.total)
            time.sleep(nap)
            nap = min(1.1 * nap, 60.0)
    if not folder.is_gathered(study := folder.read_study()):
        raise RunError(f"the jobs have ended, but the study is not complete.\n{describe_status(read_status(folder))}")
    if not quiet:
        warn(results_warnings(Archive(folder.results)))
        say(describe_results(folder, study))
