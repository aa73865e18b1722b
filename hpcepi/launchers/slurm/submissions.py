"""What has been submitted from a folder. Shards, not these records, say what is done."""

from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from hpcepi.files import write_whole
from hpcepi.ranges import Range
from hpcepi.store.folder import Folder

_LOG_LINES = 12


class Array(Struct):
    job: str  # empty from just before sbatch is called until its answer is known
    first_task: int
    size: int
    is_given_up: bool = False  # it never arrived, and must do nothing if it yet does
    may_have_twin: bool = False  # a try whose answer was lost may arrive too, and must do nothing

    def disowns(self, task: int, job: str) -> bool:
        """Whether this task, running in the array job of this id, belongs to a late arrival."""
        is_twin = self.may_have_twin and job not in ("", self.job)
        return 0 <= task - self.first_task < self.size and (self.is_given_up or is_twin)


class Submission(Struct):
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

    def name_of_array(self, first_task: int) -> str:
        """A job is found by its name if sbatch's answer is lost. In format 1 all of a submission's share one."""
        return self.job_name if first_task == 0 or self.format == 1 else f"{self.job_name}-{first_task}"

    @property
    def name_of_gather(self) -> str:
        return self.job_name if self.format == 1 else f"{self.job_name}-gather"

    @property
    def names(self) -> set[str]:
        return {self.job_name, self.name_of_gather, *(self.name_of_array(array.first_task) for array in self.arrays)}

    def save(self, folder: Folder) -> None:
        write_whole(record_path(folder, self.number), msgspec.json.encode(self))


def record_path(folder: Folder, number: int) -> Path:
    return folder.jobs / f"submission-{number}.json"


def read_submission(folder: Folder, number: int) -> Submission:
    return msgspec.json.decode(record_path(folder, number).read_bytes(), type=Submission)


def submission_numbers(folder: Folder) -> list[int]:
    numbers = [path.stem.partition("-")[2] for path in folder.jobs.glob("submission-*.json")]
    return sorted(int(number) for number in numbers if number.isdigit())


def own_submissions(folder: Folder) -> list[Submission]:
    """Oldest first, and without those that came along when the folder was copied or moved."""
    found = []
    for number in submission_numbers(folder):
        with suppress(msgspec.DecodeError, FileNotFoundError):
            found.append(read_submission(folder, number))
    return [submission for submission in found if submission.folder == str(folder.path.resolve())]


def has_gather_job(folder: Folder) -> bool:
    """Whether the newest submission has one."""
    for number in reversed(submission_numbers(folder)):
        with suppress(msgspec.DecodeError, FileNotFoundError):  # one that sbatch has just refused is withdrawn
            return read_submission(folder, number).gather_job is not None
    return False


def continue_marker(folder: Folder, submission: int, task: int | str) -> Path:
    """A task leaves this file to ask its script, which runs outside any container, for a requeue."""
    return folder.jobs / f"continue-{submission}-{task}"


def log_path(folder: Folder, job: str) -> Path:
    return folder.jobs / "logs" / f"{job}.log"


def log_tail(folder: Folder, job: str) -> list[str]:
    path, end = log_path(folder, job), b""
    with suppress(OSError), path.open("rb") as log:
        log.seek(max(0, path.stat().st_size - 8000))
        end = log.read()
    return end.decode(errors="replace").splitlines()[-_LOG_LINES:]
