"""Asking after the jobs of an executor that is not SLURM's, and cancelling them, from any process."""

import pkgutil
import socket
import time
from collections.abc import Collection
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import psutil

from hpcepi.launchers.jobs.job import Job
from hpcepi.launchers.jobs.submissions import ExecutorUsed
from hpcepi.launchers.slurm.commands import NotKnown

if TYPE_CHECKING:
    import submitit

_CONTROLLER = "submitit.local._local"  # in the command line of the process whose id is a local job's
_CLOSING_SECONDS = 60

# What this process has sent, by the executor's folder and the job's id. Not every job can be made again from its id.
_SENT_FROM_HERE: dict[tuple[str, str], "submitit.Job[Any]"] = {}


def remember(executor: ExecutorUsed, jobs: list["submitit.Job[Any]"]) -> None:
    for job in jobs:
        _SENT_FROM_HERE[executor.folder, job.job_id] = job


class LocalScheduler:
    """The jobs of a LocalExecutor. They are processes, which outlive the Python that has sent them."""

    def __init__(self, executor: ExecutorUsed) -> None:
        self._executor = executor

    def jobs_with_ids(self, ids: Collection[str]) -> list[Job]:
        """Those that are alive. Raises NotKnown on another host."""
        if socket.gethostname() != self._executor.host:
            raise NotKnown(f"they are processes on the host {self._executor.host}")
        return [Job(job_id, "RUNNING") for job_id in ids if self._is_alive(job_id)]

    def _is_alive(self, job_id: str) -> bool:
        if job := _SENT_FROM_HERE.get((self._executor.folder, job_id)):
            return not job.done()
        try:
            command = psutil.Process(int(job_id)).cmdline()
        except psutil.Error:
            return False
        return _CONTROLLER in " ".join(command)  # or else the id has gone to another process

    def cancel(self, jobs: Collection[str]) -> None:
        """As SLURM does. submitit's own way leaves a task only a second to close its shards."""
        processes = []
        for job_id in jobs:
            with suppress(psutil.Error):
                controller = psutil.Process(int(job_id))
                processes += [controller, *controller.children(recursive=True)]

        deadline = time.monotonic() + _CLOSING_SECONDS
        while processes and time.monotonic() < deadline:
            for process in processes:  # again and again, since submitit ignores it while a task is starting
                with suppress(psutil.Error):
                    process.terminate()
            time.sleep(0.5)
            processes = [process for process in processes if _is_at_work(process)]


def _is_at_work(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


class PluginScheduler:
    """The jobs of any other executor, as its own class of jobs sees them. Each method may raise NotKnown."""

    def __init__(self, executor: ExecutorUsed) -> None:
        self._executor = executor

    def jobs_with_ids(self, ids: Collection[str]) -> list[Job]:
        """Those that are alive, of at least one."""
        try:
            jobs = [self._job(job_id) for job_id in ids]
            jobs[0].done(force_check=True)  # which asks the scheduler about them all
            alive = [job for job in jobs if not job.done()]
            return [Job(job.job_id, "PENDING" if job.state == "PENDING" else "RUNNING") for job in alive]
        except Exception as error:  # a plugin may raise anything
            raise NotKnown(f"{self._executor.job_class} says: {error}") from None

    def cancel(self, jobs: Collection[str]) -> None:
        try:
            for job_id in jobs:
                self._job(job_id).cancel(check=False)
        except Exception as error:
            raise NotKnown(f"{self._executor.job_class} says: {error}") from None

    def _job(self, job_id: str) -> "submitit.Job[Any]":
        import submitit

        if job := _SENT_FROM_HERE.get((self._executor.folder, job_id)):
            return job
        job_class = pkgutil.resolve_name(self._executor.job_class)
        if not issubclass(job_class, submitit.Job):
            raise TypeError("it is no class of submitit's jobs")
        return job_class(folder=self._executor.folder, job_id=job_id)
