"""How a folder's jobs and tasks stand."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from hpcepi.engine.progress import Progress
from hpcepi.errors import RunError
from hpcepi.launchers.slurm.commands import NotKnown
from hpcepi.launchers.slurm.scheduler import Job, Slurm
from hpcepi.launchers.slurm.submissions import Submission, own_submissions
from hpcepi.ranges import Range, subtract
from hpcepi.store.folder import Folder

_SETTLING_SECONDS = 60


@dataclass(frozen=True)
class Task:
    job: str
    state: str  # done, running, queued, failed or unknown
    seen: Job | None  # while SLURM remembers it


@dataclass
class Sent:
    """A submission, and its jobs as SLURM sees them."""

    submission: Submission
    slurm: Slurm
    jobs: list[Job] = field(default_factory=list)
    problem: str = ""  # why SLURM could not be asked, if any of the jobs may be alive

    @property
    def live(self) -> list[Job]:
        return [job for job in self.jobs if job.is_live]

    def adopt(self) -> None:
        """Take the ids that sbatch never told, or told wrongly, from the jobs that have the right names."""
        submission = self.submission
        if submission.format == 1:
            return
        for array in submission.arrays:
            if not array.is_given_up and not array.may_have_twin:
                array.job = self._id_of(submission.name_of_array(array.first_task), array.job)
        submission.gather_job = self._id_of(submission.name_of_gather, submission.gather_job or "") or None

    def _id_of(self, name: str, recorded: str) -> str:
        named = [job.parent for job in self.jobs if job.name == name]
        return recorded if recorded in named else min(named, key=int, default=recorded)

    def twins(self) -> set[str]:
        """Jobs that arrived after they had been given up and sent again."""
        known = {self.submission.gather_job, *(array.job for array in self.submission.arrays)}
        return {job.parent for job in self.live} - known if self.submission.format > 1 else set()

    def tasks(self) -> Iterator[tuple[str, Job | None, list[Range]]]:
        """Each task's id, its job and its ranges."""
        by_id = {job.id: job for job in self.jobs}
        for array in self.submission.arrays:
            may_be_queued = array.job or (self.problem and not array.is_given_up)
            if may_be_queued:
                for index in range(array.size):
                    name = f"{array.job or '?'}_{index}"
                    yield name, by_id.get(name), self.submission.tasks[array.first_task + index]


class Queue:
    """The folder's jobs now, on whichever clusters they went to. Where SLURM cannot say, `problem` tells why."""

    def __init__(self, folder: Folder, *, trusts_results: bool = True) -> None:
        """With `trusts_results`, complete results excuse SLURM's silence, since no job has work left to double."""
        self.folder = folder
        submissions = own_submissions(folder)
        clusters = {submission.cluster: Slurm(submission.cluster) for submission in submissions}
        self.sent = [Sent(submission, clusters[submission.cluster]) for submission in submissions]
        for slurm in clusters.values():
            _look_up(slurm, [sent for sent in self.sent if sent.slurm is slurm])
        self.live = [job for sent in self.sent for job in sent.live]
        is_unknown = any(sent.problem for sent in self.sent)
        if is_unknown and trusts_results and folder.is_gathered(folder.read_study()):
            for sent in self.sent:
                sent.problem = ""
        self.problem = next((sent.problem for sent in self.sent if sent.problem), "")

    def require_known(self, consequence: str) -> None:
        if self.problem:
            raise NotKnown(
                f"it is not known whether the jobs of {self.folder.path} have ended ({self.problem}), so "
                f"{consequence}. Try again later, on a machine where squeue works. If you are sure that they have "
                f"ended, rename {self.folder.jobs}."
            )

    def tidy(self) -> None:
        """Cancel twins, and note what has been learnt. Only for a caller that has claimed the folder."""
        for sent in self.sent:
            if sent.problem:
                continue
            sent.slurm.cancel(sent.twins())
            submission = sent.submission
            for array in submission.arrays:
                array.is_given_up = not array.job  # its work may now go to others
            if sent.live or not submission.has_ended:
                submission.has_ended = not sent.live
                with suppress(RunError):  # a read-only folder
                    submission.save(self.folder)

    def unclaimed(self, progress: Progress) -> list[Range]:
        """What is missing, and in no task that may still be queued or running."""
        claims = _Claims()
        for sent in self.sent:
            for _, job, ranges in sent.tasks():
                if sent.problem or (job and job.is_live):
                    claims.add(progress.duty_of(ranges))
        return claims.leave(progress.missing)

    def tasks(self, progress: Progress) -> list[Task]:
        """Newest first. A task that ended early is left out once a newer one has taken over its work."""
        claims, tasks = _Claims(), []
        for sent in reversed(self.sent):
            for name, job, ranges in sent.tasks():
                own = progress.duty_of(ranges)
                if job and job.is_live:
                    tasks.append(Task(name, "queued" if job.is_waiting else "running", job))
                elif progress.ledger.not_held(claims.leave(own)):
                    tasks.append(Task(name, "unknown" if sent.problem else "failed", job))
                elif claims.leave(own) == own:
                    tasks.append(Task(name, "done", job))
                claims.add(own)
        return tasks


def _look_up(slurm: Slurm, of_cluster: list[Sent]) -> None:
    try:
        jobs = slurm.jobs({name for sent in of_cluster for name in sent.submission.names})
    except NotKnown as error:
        where = f"on the cluster {slurm.cluster}: " if slurm.cluster else ""
        for sent in of_cluster:
            may_be_alive = not sent.submission.has_ended and (sent.submission.arrays or sent.submission.gather_job)
            sent.problem = f"{where}{error}" if may_be_alive else ""
        return
    for sent in of_cluster:
        names = sent.submission.names
        sent.jobs = [job for job in jobs if job.name in names]
        sent.adopt()


def settled(folder: Folder, passing_states: tuple[str, ...]) -> Queue:
    """The queue once no job is in one of these states, or after a minute."""
    deadline, queue = time.monotonic() + _SETTLING_SECONDS, Queue(folder)
    while any(job.state in passing_states for job in queue.live) and time.monotonic() < deadline:
        time.sleep(1)
        queue = Queue(folder)
    return queue


class _Claims:
    def __init__(self) -> None:
        self._spans: dict[int, list[Range]] = defaultdict(list)

    def add(self, ranges: list[Range]) -> None:
        for runs in ranges:
            self._spans[runs.point].append(runs)

    def leave(self, ranges: list[Range]) -> list[Range]:
        return [gap for wanted in ranges for gap in subtract(wanted, sorted(self._spans.get(wanted.point, ())))]
