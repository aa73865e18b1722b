"""Waiting for a folder's jobs, and cancelling them."""

import time
from contextlib import suppress

from hpcepi.display import ProgressDisplay, showing_progress
from hpcepi.engine.progress import read_progress
from hpcepi.errors import RunError, counted
from hpcepi.launchers.slurm.commands import NotKnown, patience
from hpcepi.launchers.slurm.folder_jobs import FolderJobs, look_up_jobs, look_up_settled_jobs
from hpcepi.launchers.status import read_status
from hpcepi.launchers.status_text import describe_fits, describe_status
from hpcepi.locks import locked
from hpcepi.notices import say
from hpcepi.store.fits import read_fit_progress
from hpcepi.store.folder import Folder

_ORDINARY_REASONS = (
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
_CACHE_SECONDS = 70  # NFS remembers for up to a minute that a file was not there


def cancel(folder: Folder) -> int:
    """Returns how many jobs and tasks there were, once they have closed their shards."""
    folder.read_study()  # which refuses anything but a results folder
    before = look_up_jobs(folder)
    for sent in before.sent:
        with suppress(NotKnown):  # one that has just ended makes scancel fail; the next look tells
            sent.slurm.cancel({job.parent for job in sent.live})

    after = before
    if before.live:
        after = look_up_settled_jobs(folder, ("COMPLETING", "RUNNING", "PENDING"))
    after.require_known("they may go on")
    left = [job for job in after.live if job.state != "COMPLETING"]
    if left:
        raise RunError(f"SLURM has not cancelled {counted(len(left), 'job')}, such as {left[0].id}. Try again.")
    _tidy_if_free(folder)
    return len(before.live)


def wait(folder: Folder, quiet: bool = False) -> None:
    """Wait until no job of the folder is left. Raises RunError unless the study is then complete and gathered."""
    with showing_progress(quiet) as display:
        while True:
            ended = _wait_for_jobs(folder, display)
            if _results_appear(ended):
                break
            if not look_up_jobs(folder).live:  # or else one was only on its way back into the queue
                status = describe_status(read_status(folder))
                raise RunError(f"the jobs have ended, but the study is not complete.\n{status}")
    _tidy_if_free(folder)


def _tidy_if_free(folder: Folder) -> None:
    """The jobs are looked up under the lock. An earlier look may have caught a `submit` halfway through."""
    with locked(folder.lock, patience=0) as is_free, suppress(NotKnown):
        if is_free:
            look_up_jobs(folder).tidy()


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
            say(f"SLURM cannot be asked ({jobs.problem}). The jobs go on, and so does waiting.")
        if silent_looks == _MOST_SILENT_LOOKS:
            raise NotKnown(f"no longer waiting, since SLURM does not answer. Look later with `hpcepi status {folder}`.")
        if any(sent.twins() for sent in jobs.sent):
            _tidy_if_free(folder)
        _tell_new_reasons(jobs, told_reasons)
        fits = read_fit_progress(folder, study)
        if fits and fits.done < fits.total:
            display.show(fits.share_done, describe_fits(fits))
        else:
            progress = read_progress(folder, study)
            display.update(progress.done, progress.total)

        shortest_nap = patience() / 3 if jobs.problem else 0  # a controller in trouble gets a rest
        time.sleep(max(nap, shortest_nap))
        nap = min(_NAP_GROWTH * nap, _LONGEST_NAP)


def _tell_new_reasons(jobs: FolderJobs, told_reasons: set[str]) -> None:
    """Say why a job waits, once for each reason, which is then added to `told_reasons`."""
    for job in jobs.live:
        if job.is_waiting and job.reason not in told_reasons:
            told_reasons.add(job.reason)
            say(f"Job {job.id} is {job.describe_wait()}.")


def _results_appear(ended: FolderJobs) -> bool:
    """Look again for a while, unless the newest jobs are known to have failed."""
    folder = ended.folder
    newest_jobs = ended.sent[-1].jobs if ended.sent else []
    has_failed = any(job.state != "COMPLETED" for job in newest_jobs)
    seconds = 1 if has_failed else _CACHE_SECONDS
    deadline = time.monotonic() + seconds
    while not folder.is_gathered(folder.read_study()):
        if time.monotonic() > deadline:
            return False
        time.sleep(1)
        list(folder.path.iterdir())  # reading a folder makes NFS ask the server about it
    return True
