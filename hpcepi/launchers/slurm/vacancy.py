"""Keeping other work out of a folder in which submitted jobs are at work."""

from hpcepi.errors import RunError
from hpcepi.launchers.slurm.folder_jobs import FolderJobs, look_up_jobs
from hpcepi.store.folder import Folder


def require_no_jobs(folder: Folder, *, trusts_results: bool = True) -> None:
    """Refuse a folder in which jobs are at work, or may be. Only for a caller that has claimed it."""
    jobs = look_up_jobs(folder, trusts_results=trusts_results)
    _refuse_if_live(jobs)
    jobs.require_known("the folder is left as it is")
    jobs.tidy()


def refuse_live_jobs(folder: Folder) -> None:
    """Refuse only if jobs are known to be at work. Nothing is changed."""
    _refuse_if_live(look_up_jobs(folder))


def refuse_executors_jobs(jobs: FolderJobs) -> None:
    """Before jobs go to a site, whose gather job would not wait for those of an executor."""
    folder = jobs.folder
    if any(sent.live and sent.submission.executor for sent in jobs.sent):
        raise RunError(
            f"{folder.path} has jobs that an executor has sent, and a site's gather job would not wait for them. "
            f"Submit through the executor, or first use `hpcepi cancel {folder}`."
        )


def _refuse_if_live(jobs: FolderJobs) -> None:
    if jobs.live:
        folder = jobs.folder
        whose = "SLURM" if jobs.scheduler_name == "SLURM" else "an executor's"
        raise RunError(f"{whose} jobs are at work in {folder.path}. Wait for them, or use `hpcepi cancel {folder}`.")
