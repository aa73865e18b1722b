"""What has been submitted from a folder, and how each task stands. Shards, not these records, say what is done."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec import Struct

from hpcepi.engine.slurm import scheduler
from hpcepi.engine.slurm.scheduler import Job
from hpcepi.files import write_whole
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger, Range, subtract

_LOG_LINES = 12


class Array(Struct):
    job: str
    first_task: int
    size: int


class Submission(Struct):
    format: int
    number: int
    folder: str  # a copy of the folder elsewhere does not own the jobs
    job_name: str  # unique, since SLURM reuses ids
    site: str | None  # as given to --site
    tasks: list[list[Range]]
    arrays: list[Array] = []
    gather_job: str | None = None

    def save(self, folder: Folder) -> None:
        write_whole(_record(folder, self.number), msgspec.json.encode(self))


def _record(folder: Folder, number: int) -> Path:
    return folder.jobs / f"submission-{number}.json"


def read_submission(folder: Folder, number: int) -> Submission:
    return msgspec.json.decode(_record(folder, number).read_bytes(), type=Submission)


def submission_numbers(folder: Folder) -> list[int]:
    numbers = [path.stem.partition("-")[2] for path in folder.jobs.glob("submission-*.json")]
    return sorted(int(number) for number in numbers if number.isdigit())


def continue_marker(folder: Folder, submission: int, task: int | str) -> Path:
    """A task leaves this file to ask its script, which runs outside any container, for a requeue."""
    return folder.jobs / f"continue-{submission}-{task}"


def log_tail(folder: Folder, job: str) -> tuple[Path, list[str]]:
    path, end = folder.jobs / "logs" / f"{job}.log", b""
    with suppress(OSError), path.open("rb") as log:
        log.seek(max(0, path.stat().st_size - 8000))
        end = log.read()
    return path, end.decode(errors="replace").splitlines()[-_LOG_LINES:]


@dataclass(frozen=True)
class Task:
    job: str
    state: str  # done, running, queued or failed
    detail: str  # SLURM's word, while it remembers


class Queue:
    """The folder's jobs as SLURM sees them at this moment."""

    def __init__(self, folder: Folder) -> None:
        self.submissions: list[Submission] = []
        for number in submission_numbers(folder):
            with suppress(msgspec.DecodeError):
                if (submission := read_submission(folder, number)).folder == str(folder.path.resolve()):
                    self.submissions.append(submission)
        self.jobs = scheduler.find_jobs([submission.job_name for submission in self.submissions])
        self.live = [job for job in self.jobs.values() if job.is_live]
        self.gather_jobs = [submission.gather_job for submission in self.submissions if submission.gather_job]

    def live_arrays(self) -> list[str]:
        return sorted({job.id.partition("_")[0] for job in self.live if "_" in job.id}, key=int)

    def _newest_first(self) -> list[tuple[str, Job | None, list[Range]]]:
        return [
            (name := f"{array.job}_{index}", self.jobs.get(name), submission.tasks[array.first_task + index])
            for submission in reversed(self.submissions)
            for array in submission.arrays
            for index in range(array.size)
        ]

    def unclaimed(self, ledger: Ledger) -> list[Range]:
        """What is missing, and in no task that is still queued or running."""
        claims = _Claims()
        for _, job, ranges in self._newest_first():
            if job and job.is_live:
                claims.add(ledger.widened(ranges))
        return claims.leave(ledger.missing())

    def tasks(self, ledger: Ledger) -> list[Task]:
        """A task that failed is left out once a newer one has taken over its work."""
        claims, tasks = _Claims(), []
        for name, job, ranges in self._newest_first():
            own = ledger.widened(ranges)
            if job and job.is_live:
                waits = job.state == "PENDING"
                tasks.append(Task(name, "queued" if waits else "running", job.reason if waits else job.state))
            elif own_share := claims.leave(own):
                tasks.append(Task(name, "failed" if ledger.missing(own_share) else "done", job.state if job else ""))
            claims.add(own)
        return tasks


class _Claims:
    def __init__(self) -> None:
        self._spans: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def add(self, ranges: list[Range]) -> None:
        for point, start, stop in ranges:
            self._spans[point].append((start, stop))

    def leave(self, ranges: list[Range]) -> list[Range]:
        return [gap for wanted in ranges for gap in subtract(wanted, sorted(self._spans.get(wanted.point, ())))]
