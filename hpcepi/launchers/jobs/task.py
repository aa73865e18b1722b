"""What runs inside one array task."""

import os
import signal

from hpcepi.engine.admission import check_simulator_files
from hpcepi.engine.fitting import Fitting
from hpcepi.engine.gathering import gather
from hpcepi.engine.interface import Launcher
from hpcepi.engine.leader import compute
from hpcepi.engine.plan import Plan
from hpcepi.engine.pool import WorkerPool
from hpcepi.engine.progress import find_progress, read_progress
from hpcepi.engine.room import check_memory
from hpcepi.engine.signals import Interrupted, OutOfTime
from hpcepi.errors import counted
from hpcepi.helpers.display import say
from hpcepi.helpers.files import write_whole
from hpcepi.launchers import host
from hpcepi.launchers.jobs.submissions import Submission, continue_marker, has_gather_job, read_submission
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.strategies.choice import strategy_of

SETUP_VARIABLE = "HPCEPI_SETUP_HAS_RUN"  # `check --site` ends a profile's setup by setting it
SETUP_ARRIVED = "What setup exports has reached this task."


def run_task(
    folder: Folder, submission_number: int, task: int, launcher: Launcher, warning: int = signal.SIGUSR2
) -> None:
    """Run what is missing of the task's ranges. If nothing else will gather, the last task to end does.

    `warning` is the signal that comes shortly before the time limit.
    """
    if SETUP_VARIABLE in os.environ:
        say(SETUP_ARRIVED)
    folder.await_study()
    study = folder.read_study()
    submission = read_submission(folder, submission_number)
    if _has_been_given_up(submission, task):
        say("This task has reached the queue only after it was given up, so it leaves its work to others.")
        return

    check_simulator_files(study, folder)  # the task may have waited for days
    check_memory(study, host.physical_memory())
    ranges = submission.tasks[task]
    own_points = range(ranges[0].point, ranges[-1].point + 1)
    progress = read_progress(folder, study, own_points)
    missing = progress.ledger.not_held(progress.duty_of(ranges))
    plan = Plan(missing, progress.open_chains)
    fitting = Fitting(folder, study, (runs.point for runs in ranges))
    try:
        with WorkerPool(launcher) as pool:
            fitting.run(pool, quiet=False)
            if missing:
                compute(plan, progress, pool, quiet=False)
                say(f"Finished {counted(plan.done, 'run')}.")
            else:
                say("This task's work is done already.")
            will_be_gathered = submission.executor or has_gather_job(folder)
            if not will_be_gathered and _is_last_to_end(folder, submission, task):
                _gather_if_complete(folder, pool)
    except Interrupted as interruption:
        if interruption.signal != warning:
            raise
        if plan.done == 0 and fitting.stages_done == 0:
            fix = "raise the executor's, or lower its signal_delay_s" if submission.executor else "raise time"
            raise Interrupted(warning, f"Nothing was finished within the time limit: {fix}.") from None
        if not submission.executor:
            write_whole(continue_marker(folder, submission_number, task))
        saved = counted(plan.done, "run") if plan.done else counted(fitting.stages_done, "stage")
        advice = f"The time limit is near, so {saved} are saved and the task asks to be requeued."
        raise OutOfTime(warning, advice) from None


def _has_been_given_up(submission: Submission, task: int) -> bool:
    job = os.environ.get("SLURM_ARRAY_JOB_ID", "")
    return any(array.disowns(task, job) for array in submission.arrays)


def _is_last_to_end(folder: Folder, submission: Submission, task: int) -> bool:
    """Told from a mark that each task leaves, so that thousands of them need not each verify every shard."""
    marks = folder.scratch / f"ended-{submission.number}"
    write_whole(marks / str(task))
    ended_tasks = list(marks.glob("[0-9]*"))
    return len(ended_tasks) == len(submission.tasks)


def _gather_if_complete(folder: Folder, pool: WorkerPool) -> None:
    study = folder.read_study()  # it may have been extended meanwhile
    progress = find_progress(strategy_of(study), Ledger(folder, study, runner=pool))
    if not progress.missing:  # or else tasks of another submission are still at work
        gather(progress, pool)
        say(f"Gathered {folder.results}.")
