"""Which task answers for which runs. From that follow the work that nobody has, and the state of each task."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hpcepi.design.ranges import Range, subtract
from hpcepi.engine.progress import Progress
from hpcepi.launchers.jobs.folder_jobs import FolderJobs, Sent
from hpcepi.launchers.jobs.job import Job
from hpcepi.launchers.jobs.submissions import ExecutorUsed, left_marker
from hpcepi.store.folder import Folder


@dataclass(frozen=True)
class Task:
    """One task of an array."""

    id: str  # such as "12_3"
    ranges: list[Range]
    job: Job | None  # while SLURM remembers it
    executor: ExecutorUsed | None
    was_cancelled: bool  # by hpcepi
    marker_of_leaving: Path

    @property
    def is_live(self) -> bool:
        return self.job is not None and self.job.is_live


class _Claims:
    """The runs that some tasks answer for."""

    def __init__(self) -> None:
        self._by_point: dict[int, list[Range]] = defaultdict(list)

    def add(self, ranges: list[Range]) -> None:
        for runs in ranges:
            self._by_point[runs.point].append(runs)

    def unclaimed_of(self, ranges: list[Range]) -> list[Range]:
        gaps = []
        for wanted in ranges:
            claimed = sorted(self._by_point.get(wanted.point, []))
            gaps += subtract(wanted, claimed)
        return gaps


def unclaimed_runs(jobs: FolderJobs, progress: Progress) -> list[Range]:
    """What is missing, and in no task that may still be queued or running."""
    claims = _Claims()
    for sent in jobs.sent:
        for task in _tasks_of(sent, jobs.folder):
            if sent.problem or task.is_live:
                claims.add(progress.duty_of(task.ranges))
    return claims.unclaimed_of(progress.missing)


def judge_tasks(jobs: FolderJobs, progress: Progress) -> dict[str, list[Task]]:
    """The tasks by their state, newest submission first. The state "unknown" is there only if a task has it.

    A task that ended early is left out once a newer one has taken over its work.
    """
    newer_claims = _Claims()
    judged: dict[str, list[Task]] = {"done": [], "running": [], "queued": [], "failed": []}
    for sent in reversed(jobs.sent):
        duties = set()
        for task in _tasks_of(sent, jobs.folder):
            duty = progress.duty_of(task.ranges)
            still_its_own = newer_claims.unclaimed_of(duty)
            if task.job and task.is_live:
                judged["queued" if task.job.is_waiting else "running"].append(task)
            elif progress.not_held(still_its_own) and not task.marker_of_leaving.exists():
                judged.setdefault("unknown" if sent.problem else "failed", []).append(task)
            elif still_its_own == duty:
                judged["done"].append(task)
            duties.update(duty)
        newer_claims.add(list(duties))
    return judged


def _tasks_of(sent: Sent, folder: Folder) -> Iterator[Task]:
    """Those that have reached the queue, or may have."""
    jobs_by_id = {job.id: job for job in sent.jobs}
    submission = sent.submission
    cancelled = set(submission.cancelled)
    for array in submission.arrays:
        may_have_arrived = sent.problem and not array.is_given_up
        if not array.job and not may_have_arrived:
            continue
        for index in range(array.size):
            task_id = array.id_of_task(index)
            number = array.first_task + index
            marker = left_marker(folder, submission.number, number)
            job = jobs_by_id.get(task_id)
            yield Task(task_id, submission.tasks[number], job, submission.executor, task_id in cancelled, marker)
