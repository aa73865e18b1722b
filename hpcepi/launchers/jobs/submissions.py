"""What has been submitted from a folder. Shards, not these records, say what is done."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from hpcepi.design.ranges import Range, count_runs
from hpcepi.errors import RunError
from hpcepi.helpers.files import read_end, write_whole
from hpcepi.helpers.polling import polls
from hpcepi.store.folder import CACHE_SECONDS, Folder

_LOG_LINES = 12
_LOG_BYTES = 8000  # from its end, in which those lines are looked for

ExecutorKind = Literal["slurm", "local", "plugin"]


class ExecutorUsed(Struct):
    """A user's submitit executor, as far as is needed to find its jobs again."""

    kind: ExecutorKind
    job_class: str  # as "module:name"
    folder: str  # of its logs
    host: str  # on which it was called


class Array(Struct):
    """One job array, which runs `size` of a submission's tasks."""

    job: str  # empty from just before sbatch is called until its answer is known
    first_task: int
    size: int
    is_given_up: bool = False  # it never arrived, and must do nothing if it yet does
    may_have_twin: bool = False  # a try whose answer was lost may arrive too, and must do nothing
    task_ids: list[str] = []  # if an executor has given them

    def id_of_task(self, index: int) -> str:
        if self.task_ids:
            return self.task_ids[index]
        return f"{self.job or '?'}_{index}"

    def disowns(self, task: int, job: str) -> bool:
        """Whether this task, running in the array job of this id, belongs to a late arrival."""
        if task not in range(self.first_task, self.first_task + self.size):
            return False
        is_twin = self.may_have_twin and job not in ("", self.job)
        return self.is_given_up or is_twin


class Submission(Struct):
    """What one `hpcepi submit` or `hpcepi.submit` has sent. Each task is a list of ranges."""

    format: int
    number: int
    folder: str  # a copy of the folder elsewhere does not own the jobs
    job_name: str  # unique, since SLURM reuses ids
    site: str | None  # as given to --site
    tasks: list[list[Range]]
    arrays: list[Array] = []
    gather_job: str | None = None
    cluster: str | None = None
    has_ended: bool = False  # once SLURM has been seen to hold none of its jobs
    executor: ExecutorUsed | None = None  # in place of a site
    cancelled: list[str] = []  # the ids of the tasks that `cancel` has stopped

    def name_of_array(self, first_task: int) -> str:
        """A job is found by its name if sbatch's answer is lost. In format 1 all of a submission's share one."""
        if first_task == 0 or self.format == 1:
            return self.job_name
        return f"{self.job_name}-{first_task}"

    @property
    def name_of_gather(self) -> str:
        return self.job_name if self.format == 1 else f"{self.job_name}-gather"

    @property
    def names(self) -> set[str]:
        """Every name that one of its jobs may have."""
        of_arrays = {self.name_of_array(array.first_task) for array in self.arrays}
        return {self.job_name, self.name_of_gather} | of_arrays

    @property
    def job_ids(self) -> list[str]:
        """Those that are known: of the arrays, then of the gather job."""
        ids = [array.job for array in self.arrays if array.job]
        if self.gather_job:
            ids.append(self.gather_job)
        return ids

    @property
    def task_ids(self) -> list[str]:
        """Those that an executor has given."""
        ids = []
        for array in self.arrays:
            ids += array.task_ids
        return ids

    def team_of(self, task: int) -> list[int]:
        """Tasks that have the same ranges share them, and their point's fit."""
        return [other for other, ranges in enumerate(self.tasks) if ranges == self.tasks[task]]

    def count_runs(self) -> int:
        return count_runs({runs for task in self.tasks for runs in task})

    @property
    def is_on_slurm(self) -> bool:
        return self.executor is None or self.executor.kind == "slurm"

    @property
    def may_have_live_jobs(self) -> bool:
        has_jobs = bool(self.arrays or self.gather_job)
        return has_jobs and not self.has_ended

    def save(self, folder: Folder) -> None:
        write_whole(record_path(folder, self.number), msgspec.json.encode(self))


def record_path(folder: Folder, number: int) -> Path:
    return folder.jobs / f"submission-{number}.json"


def read_submission(folder: Folder, number: int) -> Submission:
    content = record_path(folder, number).read_bytes()
    return msgspec.json.decode(content, type=Submission)


def submission_numbers(folder: Folder) -> list[int]:
    numbers = []
    for path in folder.jobs.glob("submission-*.json"):
        digits = path.stem.removeprefix("submission-")
        if digits.isdigit():
            numbers.append(int(digits))
    return sorted(numbers)


def _newest_first(folder: Folder) -> Iterator[Submission]:
    for number in reversed(submission_numbers(folder)):
        with suppress(msgspec.DecodeError, FileNotFoundError):  # one that sbatch has just refused is withdrawn
            yield read_submission(folder, number)


def own_submissions(folder: Folder) -> list[Submission]:
    """Oldest first, and without those that came along when the folder was copied or moved."""
    here = str(folder.path.resolve())
    return [submission for submission in _newest_first(folder) if submission.folder == here][::-1]


def has_gather_job(folder: Folder) -> bool:
    """Whether the newest submission has one."""
    newest = next(_newest_first(folder), None)
    return newest is not None and newest.gather_job is not None


def continue_marker(folder: Folder, submission: int, task: int | str) -> Path:
    """A task leaves this file to ask its script, which runs outside any container, for a requeue."""
    return folder.jobs / f"continue-{submission}-{task}"


def left_marker(folder: Folder, submission: int, task: int) -> Path:
    """A task leaves this file if it ends before its work is done, because others of its team have all that is left."""
    return folder.jobs / f"left-{submission}-{task}"


def log_path(folder: Folder, job: str, executor: ExecutorUsed | None = None) -> Path:
    """The file that holds a job's errors."""
    if executor is None:
        return folder.logs / f"{job}.log"
    from submitit.core.utils import JobPaths

    paths = JobPaths(executor.folder, job_id=job)
    return paths.stderr if paths.stderr.exists() else paths.stdout


def log_tail(path: Path) -> list[str]:
    """The last lines of a log, or none if it cannot be read."""
    try:
        return read_end(path, _LOG_BYTES)[-_LOG_LINES:]
    except OSError:
        return []


def points_of(task: list[Range]) -> list[int]:
    return sorted({runs.point for runs in task})


def find_task(folder: Folder, points: Sequence[int], job_id: str) -> tuple[Submission, int]:
    """The submission that has sent this job, and the number of its task.

    A job can start before its id is recorded. It is then the newest task for these points that has no id.
    """
    folder.await_study()
    for _ in polls(CACHE_SECONDS):
        candidates = list(_tasks_for(folder, list(points)))
        for wanted_id in (job_id, ""):
            for submission, task, recorded_id in candidates:
                if recorded_id == wanted_id:
                    return submission, task
    raise RunError(
        f"the host {socket.gethostname()} finds no record of job {job_id} in {folder.jobs}, so the job does "
        "nothing. Submit again to send what is missing."
    )


def _tasks_for(folder: Folder, points: list[int]) -> Iterator[tuple[Submission, int, str]]:
    """Each task that an executor was given for just these points, with its job's id. The newest comes first."""
    for submission in _newest_first(folder):
        for array in submission.arrays if submission.executor else []:
            for index in range(array.size):
                task = array.first_task + index
                if points_of(submission.tasks[task]) == points:
                    yield submission, task, array.task_ids[index] if array.task_ids else ""
