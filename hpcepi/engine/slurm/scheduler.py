"""Asking SLURM. Only `squeue` and `scontrol` are needed, since many clusters have no `sacct`."""

import getpass
import os
import re
import shutil
import subprocess
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from hpcepi.errors import RunError

_EVERY_JOB = ("squeue", "--noheader", "--all", "--array", "--states=all")
_ENDED = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
)


@dataclass(frozen=True)
class Job:
    id: str  # "12" or, for an array's task, "12_3"
    state: str
    reason: str

    @property
    def is_live(self) -> bool:
        return self.state not in _ENDED


@dataclass(frozen=True)
class Limits:
    array_size: int = 1001  # SLURM's default
    jobs: int | None = None  # how many more may be submitted


def is_installed() -> bool:
    return shutil.which("sbatch") is not None


def inherited_variables() -> list[str]:
    """What a job that submits must not pass on to the new one."""
    return [
        name for name in os.environ if name.startswith(("SLURM_", "SRUN_", "PMI_", "PMIX_")) and name != "SLURM_CONF"
    ]


def ask(*command: str, script: str | None = None) -> str:
    dropped = (*inherited_variables(), *(name for name in os.environ if name.startswith(("SQUEUE_", "SCANCEL_"))))
    environment = {name: value for name, value in os.environ.items() if name not in dropped}
    try:
        done = subprocess.run(command, input=script, capture_output=True, text=True, env=environment, timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{command[0]} does not answer: {error}") from None
    if done.returncode:
        raise RunError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def find_jobs(names: Collection[str]) -> dict[str, Job]:
    """By id, those that ended in the last minutes included."""
    if not names or not is_installed():
        return {}
    listed = ask(*_EVERY_JOB, "--format=%i|%T|%r", f"--name={','.join(names)}")
    jobs = [Job(*line.split("|", 2)) for line in listed.splitlines()]
    return {job.id: job for job in jobs}


def read_limits(qos: str | None) -> Limits:
    configuration = ask("scontrol", "show", "config")

    def numbers(pattern: str) -> list[int]:
        return [int(number) for number in re.findall(pattern, configuration)]

    array_size = min(numbers(r"(?:MaxArraySize\s*= |max_array_tasks=)(\d+)"), default=Limits.array_size)
    if array_size == 0:
        raise RunError("this cluster allows no job arrays. Use `sbatch slurm/study.sbatch STUDY` instead.")
    user = getpass.getuser()
    held = [line.split() for line in ask(*_EVERY_JOB, "--format=%u %T").splitlines()]
    room = [most - len(held) - 1 for most in numbers(r"MaxJobCount\s*= (\d+)")]
    if "accounting_storage/slurmdbd" in configuration:
        own = sum(owner == user and state not in _ENDED for owner, state in held)
        room += [most - own for most in _submit_caps(user, qos)]
    return Limits(array_size, min(room, default=None))


def _submit_caps(user: str, qos: str | None) -> list[int]:
    queries = [("association", f"user={user}", "format=MaxSubmitJobs")]
    queries += [("qos", f"name={qos}", "format=MaxSubmitJobsPerUser")] if qos else []
    caps: list[int] = []
    for query in queries:
        with suppress(RunError):  # users may not be allowed to look; a refused sbatch is handled too
            words = ask("sacctmgr", "--noheader", "--parsable2", "show", *query).split()
            caps += map(int, filter(str.isdigit, words))
    return caps
