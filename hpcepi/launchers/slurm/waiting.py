"""Waiting for a folder's jobs, and cancelling them."""

import time
from contextlib import suppress

from hpcepi.display import ProgressDisplay, showing_progress
from hpcepi.engine.progress import read_progress
from hpcepi.errors import RunError, counted
from hpcepi.files import locked
from hpcepi.launchers.slurm.commands import NotKnown, patience
from hpcepi.launchers.slurm.queue import Queue, settled
from hpcepi.launchers.status import describe_status, describe_wait, read_status
from hpcepi.notices import say
from hpcepi.store.folder import Folder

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
_LONGEST_NAP = 60.0
_SILENT_LOOKS = 20  # a controller may be away for a restart
_CACHE_SECONDS = 70  # NFS remembers for up to a minute that a file was not there


def cancel(folder: Folder) -> int:
    """Returns how many jobs and tasks there were, once they have closed their shards."""
    folder.read_study()
    queue = Queue(folder)
    for sent in queue.sent:
        with suppress(NotKnown):  # one that has just ended makes scancel fail; the next look tells
            sent.slurm.cancel({job.parent for job in sent.live})
    after = settled(folder, ("COMPLETING", "RUNNING", "PENDING")) if queue.live else queue
    after.require_known("they may go on")
    if left := [job for job in after.live if job.state != "COMPLETING"]:
        raise RunError(f"SLURM has not cancelled {counted(len(left), 'job')}, such as {left[0].id}. Try again.")
    _tidy(folder, after)
    return len(queue.live)


def _tidy(folder: Folder, queue: Queue) -> None:
    with locked(folder.lock, patience=0) as is_free, suppress(NotKnown):
        if is_free:
            queue.tidy()


def wait(folder: Folder, quiet: bool = False) -> None:
    """Until no job of the folder is left. Raises unless the study is then complete and gathered."""
    with showing_progress(quiet) as display:
        while True:
            queue = _wait_for_jobs(folder, display)
            if _results_appear(folder, queue):
                break
            if not (queue := Queue(folder)).live:  # or else one was only on its way back into the queue
                status = describe_status(read_status(folder))
                raise RunError(f"the jobs have ended, but the study is not complete.\n{status}")
    _tidy(folder, queue)


def _wait_for_jobs(folder: Folder, display: ProgressDisplay) -> Queue:
    study, told, nap, silent_looks = folder.read_study(), set(_ORDINARY_WAITS), 1.0, 0
    while (queue := Queue(folder)).live or queue.problem:
        silent_looks = silent_looks + 1 if queue.problem else 0
        if silent_looks == 1:
            say(f"SLURM cannot be asked ({queue.problem}). The jobs go on, and so does waiting.")
        if silent_looks == _SILENT_LOOKS:
            raise NotKnown(f"no longer waiting, since SLURM does not answer. Look later with `hpcepi status {folder}`.")
        if any(sent.twins() for sent in queue.sent):
            _tidy(folder, queue)
        for job in queue.live:
            if job.is_waiting and job.reason not in told:
                told.add(job.reason)
                say(f"Job {job.id} is {describe_wait(job)}.")
        progress = read_progress(folder, study)
        display.update(progress.done, progress.total)
        time.sleep(max(nap, patience() / 3) if queue.problem else nap)
        nap = min(1.1 * nap, _LONGEST_NAP)
    return queue


def _results_appear(folder: Folder, queue: Queue) -> bool:
    """Look again for a while, unless the newest jobs are known to have failed."""
    newest = queue.sent[-1].jobs if queue.sent else []
    has_failed = any(job.state != "COMPLETED" for job in newest)
    deadline = time.monotonic() + (1 if has_failed else _CACHE_SECONDS)
    while not folder.is_gathered(folder.read_study()):
        if time.monotonic() > deadline:
            return False
        time.sleep(1)
        list(folder.path.iterdir())  # reading a folder makes NFS ask the server about it
    return True
