"""What runs inside one array task."""

import os
import signal
from pathlib import Path

from hpcepi.api.leading import compute, raise_failures
from hpcepi.engine.messages import Hire
from hpcepi.engine.signals import Stop
from hpcepi.errors import counted
from hpcepi.files import write_whole
from hpcepi.launchers.slurm.submissions import Submission, continue_marker, has_gather_job, read_submission
from hpcepi.notices import say
from hpcepi.store.folder import Folder
from hpcepi.store.gather import gather
from hpcepi.store.ledger import Ledger

SETUP_VARIABLE = "HPCEPI_SETUP_HAS_RUN"  # `check --site` ends a profile's setup by setting it
SETUP_ARRIVED = "What setup exports has reached this task."


def run_task(folder: Folder, number: int, task: int, hire: Hire, stop: Stop) -> Path:
    if SETUP_VARIABLE in os.environ:
        say(SETUP_ARRIVED)
    folder.await_study()
    study, submission = folder.read_study(), read_submission(folder, number)
    if any(array.disowns(task, os.environ.get("SLURM_ARRAY_JOB_ID", "")) for array in submission.arrays):
        say("This task has reached the queue only after it was given up, so it leaves its work to others.")
        return folder.path
    ranges, done = submission.tasks[task], 0
    ledger = Ledger(folder, study, range(ranges[0].point, ranges[-1].point + 1))

    def stop_if_told() -> None:
        advice = "Finished work is saved."
        if stop.signal == signal.SIGUSR2 and done:
            write_whole(continue_marker(folder, number, task))
            advice = f"The time limit is near, so {counted(done, 'run')} are saved and the task asks to be requeued."
        elif stop.signal == signal.SIGUSR2:
            advice = "Nothing was finished within the time limit: raise time."
        stop.check(advice)

    if missing := ledger.missing(ledger.widened(ranges)):
        plan = compute(ledger, missing, hire, stop, quiet=False)
        done = plan.done
        stop_if_told()
        raise_failures(list(plan.failures.values()), folder, study)
        say(f"Finished {counted(done, 'run')}.")
    else:
        say("This task's work is done already.")

    if not has_gather_job(folder) and _is_last_to_end(folder, submission, task):
        whole = Ledger(folder, folder.read_study())
        if not whole.missing():  # or else tasks of another submission are still at work
            gather(whole, checkpoint=stop_if_told)
            say(f"Gathered {folder.results}.")
    return folder.path


def _is_last_to_end(folder: Folder, submission: Submission, task: int) -> bool:
    """Told from a mark that each task leaves, so that thousands of them need not each verify every shard."""
    marks = folder.scratch / f"ended-{submission.number}"
    write_whole(marks / str(task))
    return len(list(marks.glob("[0-9]*"))) == len(submission.tasks)
