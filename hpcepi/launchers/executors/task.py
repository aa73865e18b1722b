"""What an executor's job runs. It imports nothing heavy, since most MPI ranks may only sleep."""

import signal
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import submitit

from hpcepi.engine.interface import LeaderFailed
from hpcepi.engine.signals import Interrupted, OutOfTime
from hpcepi.errors import InputError, RunError
from hpcepi.launchers.choice import open_launcher
from hpcepi.launchers.local import count_workers
from hpcepi.launchers.slurm.commands import NotKnown
from hpcepi.launchers.slurm.scheduler import Slurm
from hpcepi.launchers.starter import find_starter


class RunPoints(submitit.helpers.Checkpointable):
    """Runs what is missing of some points. Queued jobs hold its name and its arguments, so those must stay.

    It has no state. The shards say how far the work is, so submitit's checkpoint only repeats the call.
    """

    def __call__(self, folder: str, points: Sequence[int]) -> None:
        job = submitit.JobEnvironment()
        try:
            _run(Path(folder), points, job)
        except (InputError, RunError) as error:
            if job.cluster not in ("slurm", "local"):  # a plugin may learn of the end only from submitit's own note
                raise
            raise SystemExit(f"hpcepi: {error}") from None  # so that the log ends with this, and not with a traceback


def _run(path: Path, points: Sequence[int], job: submitit.JobEnvironment) -> None:
    try:
        if job.cluster != "local" and job.num_tasks > 1 and find_starter():
            _run_with_mpi(path, points, job)
        elif job.global_rank == 0:  # without MPI, the other ranks would only repeat its work
            _run_with_workers(path, points, job)
    except Interrupted as interruption:
        if isinstance(interruption, OutOfTime) or _is_preempted(job):
            _requeue()
        raise


def _requeue() -> None:
    """Once the shards are closed, hand the signal on to submitit. Its handler calls the checkpoint, and exits."""
    try:
        signal.raise_signal(_warning_signal())
    except submitit.core.utils.UncompletedJobError:
        raise RunError(
            "the task has reached its time limit more than max_num_timeout times. Finished work is saved. "
            "Raise the executor's time limit, and submit again."
        ) from None


def _run_with_mpi(path: Path, points: Sequence[int], job: submitit.JobEnvironment) -> None:
    # Rank 0 reports any failure. Another rank that failed too could get it killed before it has asked for a requeue.
    with suppress(LeaderFailed), open_launcher() as launcher:
        if not launcher.is_leader:
            launcher.serve()
            return

        from hpcepi.launchers.jobs.submissions import find_task
        from hpcepi.launchers.jobs.task import run_task
        from hpcepi.store.folder import Folder

        folder = Folder(path)
        submission, task = find_task(folder, points, job.job_id)
        run_task(folder, submission.number, task, launcher, warning=_warning_signal())
        launcher.announce(path)


def _run_with_workers(path: Path, points: Sequence[int], job: submitit.JobEnvironment) -> None:
    from hpcepi.launchers.jobs.submissions import find_task
    from hpcepi.launchers.jobs.task import run_task
    from hpcepi.store.folder import Folder

    folder = Folder(path)
    submission, task = find_task(folder, points, job.job_id)
    workers = count_workers(None, quiet=False)
    if job.cluster == "local":  # all of its tasks run at once, on the same cores
        workers = max(1, workers // len(submission.tasks))
    with open_launcher(workers, quiet=True) as launcher:
        run_task(folder, submission.number, task, launcher, warning=_warning_signal())


def _warning_signal() -> signal.Signals:
    """The one that submitit has asked for, shortly before the time limit."""
    return signal.Signals["SIG" + submitit.JobEnvironment.USR_SIG]


def _is_preempted(job: submitit.JobEnvironment) -> bool:
    """Preempting and cancelling both begin with SIGTERM, and a cancelled job must stay so."""
    if job.cluster != "slurm":
        return False
    try:
        return Slurm().is_preempted(job.job_id)
    except NotKnown:
        return False
