"""Waiting for a folder's jobs, and cancelling them."""

import time
from contextlib import suppress

from hpcepi.engine.pool import WorkerPool
from hpcepi.engine.progress import gather, read_progress, verify_progress
from hpcepi.errors import RunError, counted
from hpcepi.helpers.display import ProgressDisplay, say, showing_progress
from hpcepi.helpers.files import locked
from hpcepi.launchers.jobs.folder_jobs import FolderJobs, look_up_jobs, look_up_settled_jobs
from hpcepi.launchers.jobs.status import describe_fits, describe_status, read_status
from hpcepi.launchers.local import count_workers, local_launcher
from hpcepi.launchers.slurm.commands import NotKnown, patience
from hpcepi.store.fits import read_fit_progress
from hpcepi.store.folder import CACHE_SECONDS, Folder

_ORDINARY_REASONS = (
    "",
    "None",
    "Priority",
    "Resources",
    "Dependency",
    "JobArrayTaskLimit",
    "BeginTime",
    "Prolog",
    "Cleaning",
)
_FIRST_NAP = 1.0  # seconds between two looks at the queue
_LONGEST_NAP = 60.0
_NAP_GROWTH = 1.1
_MOST_SILENT_LOOKS = 20  # a controller may be away for a restart


def cancel(folder: Folder) -> int:
    """Returns how many jobs and tasks there were, once they have closed their shards."""
    folder.read_study()  # which refuses anything but a results folder
    before = look_up_jobs(folder)
    for sent in before.sent:
        with suppress(NotKnown):  # one that has just ended makes scancel fail; the next look tells
            sent.scheduler.cancel(sent.live_ids)

    after = before
    if before.live:
        after = look_up_settled_jobs(folder, ("COMPLETING", "RUNNING", "PENDING"))
    after.require_known("they may go on")
    left = [job for job in after.live if job.state != "COMPLETING"]
    if left:
        jobs_left = counted(len(left), "job")
        raise RunError(f"{after.scheduler_name} has not cancelled {jobs_left}, such as {left[0].id}. Try again.")
    _tidy_if_free(folder, cancelled=before)
    return len(before.live)


def wait(folder: Folder, quiet: bool = False) -> None:
    """Wait until no job of the folder is left. Raises RunError unless the study is then complete and gathered.

    What an executor's jobs have run is gathered here.
    """
    with showing_progress(quiet) as display:
        while True:
            ended = _wait_for_jobs(folder, display)
            if _work_appears(ended):
                break
            if not look_up_jobs(folder).live:  # or else one was only on its way back into the queue
                status = describe_status(read_status(folder))
                raise RunError(f"the jobs have ended, but the study is not complete.\n{status}")
    _tidy_if_free(folder)
    if _gathers_here(ended) and not folder.is_gathered(folder.read_study()):
        with local_launcher(count_workers(None, quiet=True)) as launcher, WorkerPool(launcher) as pool:
            gather(verify_progress(folder, folder.read_study(), pool), pool)


def _gathers_here(ended: FolderJobs) -> bool:
    return ended.newest is not None and ended.newest.executor is not None


def _tidy_if_free(folder: Folder, cancelled: FolderJobs | None = None) -> None:
    """The jobs are looked up under the lock. An earlier look may have caught a `submit` halfway through."""
    with locked(folder.lock, patience=0) as is_free, suppress(NotKnown):
        if is_free:
            jobs = look_up_jobs(folder)
            if cancelled:
                jobs.note_cancelled(cancelled)
            jobs.tidy()


def _wait_for_jobs(folder: Folder, display: ProgressDisplay) -> FolderJobs:
    study = folder.read_study()
    told_reasons = set(_ORDINARY_REASONS)
    nap = _FIRST_NAP
    silent_looks = 0
    while True:
        jobs = look_up_jobs(folder)
        if not jobs.live and not jobs.problem:
            return jobs

        silent_looks = silent_looks + 1 if jobs.problem else 0
        if silent_looks == 1:
            scheduler = jobs.scheduler_name[0].upper() + jobs.scheduler_name[1:]
            say(f"{scheduler} cannot be asked ({jobs.problem}). The jobs go on, and so does waiting.")
        if silent_looks == _MOST_SILENT_LOOKS:
            raise NotKnown(
                f"no longer waiting, since {jobs.scheduler_name} does not answer. "
                f"Look later with `hpcepi status {folder}`."
            )
        if any(sent.twins() for sent in jobs.sent):
            _tidy_if_free(folder)
        for job in jobs.live:
            if job.is_waiting and job.reason not in told_reasons:
                told_reasons.add(job.reason)
                say(f"Job {job.id} is {job.describe_wait()}.")
        fits = read_fit_progress(folder, study)
        if fits and fits.done < fits.total:
            display.show(fits.share_done, describe_fits(fits, study))
        else:
            progress = read_progress(folder, study)
            display.update(progress.done, progress.total)

        shortest_nap = patience() / 3 if jobs.problem else 0  # a controller in trouble gets a rest
        time.sleep(max(nap, shortest_nap))
        nap = min(_NAP_GROWTH * nap, _LONGEST_NAP)


def _work_appears(ended: FolderJobs) -> bool:
    """Whether the jobs have left what they should. A network file system may show it late."""
    folder = ended.folder
    seconds = CACHE_SECONDS if _may_have_succeeded_elsewhere(ended) else 1
    deadline = time.monotonic() + seconds
    while not _has_all_work(ended):
        if time.monotonic() > deadline:
            return False
        time.sleep(1)
        list(folder.path.iterdir())  # reading a folder makes NFS ask the server about it
    return True


def _may_have_succeeded_elsewhere(ended: FolderJobs) -> bool:
    if not ended.sent:
        return True
    newest = ended.sent[-1]
    executor = newest.submission.executor
    if executor and (executor.kind == "local" or newest.submission.has_ended):
        return False
    return all(job.state == "COMPLETED" for job in newest.jobs)


def _has_all_work(ended: FolderJobs) -> bool:
    folder = ended.folder
    study = folder.read_study()
    if folder.is_gathered(study):
        return True
    return _gathers_here(ended) and not read_progress(folder, study).missing
