"""What runs inside one array task."""

import signal
from pathlib import Path

from hpcepi.engine.messages import Hire
from hpcepi.engine.running import compute, raise_failures
from hpcepi.engine.signals import Stop
from hpcepi.engine.slurm.submissions import continue_marker, read_submission
from hpcepi.errors import counted
from hpcepi.files import write_whole
from hpcepi.notices import say
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger


def run_task(folder: Folder, submission: int, task: int, hire: Hire, stop: Stop) -> Path:
    study, ranges = folder.read_study(), read_submission(folder, submission).tasks[task]
    ledger = Ledger(folder, study, range(ranges[0].point, ranges[-1].point + 1))
    if not (missing := ledger.missing(ledger.widened(ranges))):
        say("This task's work is done already.")
        return folder.path
    plan = compute(ledger, missing, hire, stop, quiet=False)
    if stop.signal == signal.SIGUSR2 and plan.done:
        write_whole(continue_marker(folder, submission, task))
        stop.check(
            f"The time limit is near, so {counted(plan.done, 'run')} are saved and the task asks to be requeued."
        )
    advice = "No run finished within the time limit: raise time." if stop.signal == signal.SIGUSR2 else ""
    stop.check(advice or "Finished work is saved.")
    raise_failures(list(plan.failures.values()), folder, study)
    say(f"Finished {counted(plan.done, 'run')}.")
    return folder.path
