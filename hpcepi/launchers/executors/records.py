"""Finding the entry of an executor's job in the folder's records. The job itself knows only its points."""

import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

import msgspec

from hpcepi.design.ranges import Range
from hpcepi.errors import RunError
from hpcepi.launchers.jobs.submissions import Submission, read_submission, submission_numbers
from hpcepi.store.folder import CACHE_SECONDS, Folder


def points_of(task: list[Range]) -> list[int]:
    return sorted({runs.point for runs in task})


def find_task(folder: Folder, points: Sequence[int], job_id: str) -> tuple[Submission, int]:
    """The submission that has sent this job, and the number of its task.

    A job can start before its id is recorded. It is then the newest task for these points that has no id.
    """
    folder.await_study()
    deadline = time.monotonic() + CACHE_SECONDS
    while True:
        candidates = list(_tasks_for(folder, list(points)))
        for wanted_id in (job_id, ""):
            for submission, task, recorded_id in candidates:
                if recorded_id == wanted_id:
                    return submission, task
        if time.monotonic() > deadline:
            raise RunError(
                f"the host {socket.gethostname()} finds no record of job {job_id} in {folder.jobs}, so the job does "
                "nothing. Submit again to send what is missing."
            )
        time.sleep(1)


def _tasks_for(folder: Folder, points: list[int]) -> Iterator[tuple[Submission, int, str]]:
    """Each task that an executor was given for just these points, with its job's id. The newest comes first."""
    for number in reversed(submission_numbers(folder)):
        with suppress(msgspec.DecodeError, FileNotFoundError):
            submission = read_submission(folder, number)
            arrays = submission.arrays if submission.executor else []
            for array in arrays:
                for index in range(array.size):
                    task = array.first_task + index
                    if points_of(submission.tasks[task]) == points:
                        yield submission, task, array.task_ids[index] if array.task_ids else ""
