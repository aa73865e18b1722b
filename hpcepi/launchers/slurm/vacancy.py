"""Keeping other work out of a folder in which SLURM jobs are at work."""

from hpcepi.errors import RunError
from hpcepi.launchers.slurm.queue import Queue
from hpcepi.store.folder import Folder


def require_no_jobs(folder: Folder, *, trusts_results: bool = True) -> None:
    """Refuse a folder in which SLURM jobs are at work, or may be. Only for a caller that has claimed it."""
    queue = Queue(folder, trusts_results=trusts_results)
    _refuse_if_live(queue)
    queue.require_known("the folder is left as it is")
    queue.tidy()


def refuse_live_jobs(folder: Folder) -> None:
    """Refuse only if jobs are known to be at work. Nothing is changed."""
    _refuse_if_live(Queue(folder))


def _refuse_if_live(queue: Queue) -> None:
    if queue.live:
        folder = queue.folder
        raise RunError(f"SLURM jobs are at work in {folder.path}. Wait for them, or use `hpcepi cancel {folder}`.")
