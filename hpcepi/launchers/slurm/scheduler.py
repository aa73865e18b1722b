"""All talk with SLURM. It needs sbatch, squeue, scontrol and scancel; many clusters have no sacct."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from hpcepi.launchers.slurm.commands import Answer, NotKnown, Refused, ask, is_installed, run_once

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
# Reasons for which a job waits until somebody changes it.
_HOPELESS = re.compile(
    r"Per(Job|Node)(Limit)?$|QOSMin|Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)"
    r"|NotAllowed|DependencyNeverSatisfied|^Job's (QOS|account) not permitted"
)
_REMEDIES = {
    "Wall|Time": "lower time in the profile",
    "Min": "ask for more nodes or cores in the profile, or for another qos",
    "Mem": "lower memory in the profile",
    "Per|NodeLimit|Config": "ask for less in the profile, or for another partition or qos",
    "Account|account|QOS": "correct account or qos in the profile",
}
_JOB_FIELDS = "%i|%T|%u|%a|%q|%P|%B|%r|%j"  # the name comes last, since it may hold anything
_JOB_LINE = re.compile(r"\d+(_[^|]+)?(\|[^|]*){7}\|.*")
_ACCEPTED = re.compile(r"(?:.*\bSubmitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?")
_POLICY = "job submit limit"  # SLURM says this of every limit, after a line that names the one
_LIMIT_NAME = re.compile(r"error: (QOS|Assoc|Max)[A-Z]\w+")
_TOO_MANY = re.compile(
    r"Submit\w*(Limit|Account)|Invalid job array spec|temporarily (unavailable|unable)|queue is full|too many jobs"
    r"|(max(imum)?|limit)\b.{0,30}\b(number of|queued|submitted) jobs",
    re.IGNORECASE,
)


class TooManyJobs(Refused):
    """Fewer jobs might be taken."""


@dataclass(frozen=True)
class Job:
    id: str  # "12" or, for an array's task, "12_3"
    state: str
    user: str
    account: str
    qos: str
    partition: str
    host: str
    reason: str
    name: str

    @property
    def parent(self) -> str:
        """The id of its array, or its own."""
        return self.id.partition("_")[0]

    @property
    def is_live(self) -> bool:
        return self.state not in _ENDED

    @property
    def is_waiting(self) -> bool:
        return self.state == "PENDING"

    @property
    def can_never_start(self) -> bool:
        return self.is_waiting and bool(_HOPELESS.search(self.reason))

    @property
    def remedy(self) -> str:
        """For a job that can never start."""
        return next(
            (remedy for sign, remedy in _REMEDIES.items() if re.search(sign, self.reason)), "correct the profile"
        )


@dataclass(frozen=True)
class Accepted:
    job: str
    cluster: str | None  # if sbatch names it
    may_have_twin: bool = False  # from a try whose answer was lost


@dataclass(frozen=True)
class Request:
    """What sbatch is given. Its options go on the command line, where they beat SBATCH_* variables."""

    script: Path
    options: Sequence[str]
    overruled: Collection[str] = ()  # variables to hold back


class Slurm:
    """One cluster: the one of this name, or else the one that commands here go to.

    Every method raises NotKnown if SLURM cannot be asked.
    """

    def __init__(self, cluster: str | None = None) -> None:
        self.cluster = cluster

    @cached_property
    def _there(self) -> tuple[str, ...]:
        """-M needs an accounting database, so it is left out for the local cluster."""
        if self.cluster is None or self.cluster == _local_cluster(os.environ.get("SLURM_CONF")):
            return ()
        return ("-M", self.cluster)

    @cached_property
    def settings(self) -> dict[str, str]:
        """What `scontrol show config` says."""
        return _read_settings(ask("scontrol", *self._there, "show", "config"))

    def partitions(self) -> list[dict[str, str]]:
        listed = ask("scontrol", *self._there, "--all", "--oneliner", "show", "partition")
        return [dict(re.findall(r"(\w+)=(\S*)", line)) for line in listed.splitlines() if "PartitionName=" in line]

    def accounting(self, entity: str, fields: Sequence[str], **conditions: str) -> list[dict[str, str]]:
        """Rows of the accounting database, which all clusters of a site share."""
        where = [f"{key}={value}" for key, value in conditions.items()]
        listed = ask("sacctmgr", "--noheader", "--parsable2", "show", entity, *where, f"format={','.join(fields)}")
        rows = [line.split("|") for line in listed.splitlines()]
        return [dict(zip(fields, row, strict=True)) for row in rows if len(row) == len(fields)]

    def jobs(self, names: Collection[str] | None = None) -> list[Job]:
        """Those with these names, or everyone's. Jobs that ended in the last minutes are among them."""
        if not is_installed("squeue"):
            raise NotKnown("squeue is not on PATH")
        options = ["--all", "--array", "--states=all", f"--format={_JOB_FIELDS}"]
        if names is not None:
            options.append(f"--name={','.join(names)}")
        listed = ask("squeue", *self._there, *options)
        lines = [line.strip() for line in listed.splitlines() if line.strip() and not line.startswith("CLUSTER:")]
        jobs = [Job(*line.split("|", _JOB_FIELDS.count("|"))) for line in lines if _JOB_LINE.fullmatch(line)]
        if lines and not jobs and not any(line.startswith("JOBID|") for line in lines):  # a banner is no empty queue
            raise NotKnown(f"squeue lists no jobs, but says: {lines[0][:200]}")
        return jobs

    def cancel(self, jobs: Collection[str]) -> None:
        if jobs:  # newest first, or a job that waits for another would start
            ask("scancel", *self._there, *sorted(jobs, key=int, reverse=True))

    def submit(self, request: Request) -> Accepted:
        """One try. Raises Refused or NotKnown."""
        answer = self._sbatch(request, "--parsable")
        found = {match.groups() for line in answer.output.splitlines() if (match := _ACCEPTED.fullmatch(line.strip()))}
        if len(found) != 1:
            raise NotKnown(f"sbatch gave no clear job id: {answer.output.strip()[:200]!r}")
        job, cluster = found.pop()
        return Accepted(job, cluster)

    def try_out(self, request: Request) -> str:
        """When the job would start, as far as SLURM says. Nothing is submitted. Raises Refused or NotKnown."""
        answer = self._sbatch(request, "--test-only")
        start = re.search(r"to start at (\S+)", answer.errors + answer.output)
        return start[1] if start else ""

    def _sbatch(self, request: Request, mode: str) -> Answer:
        answer = run_once(["sbatch", *self._there, mode, *request.options, str(request.script)], request.overruled)
        if answer.status == 0:
            return answer
        if _is_about_too_many(answer.errors):
            raise TooManyJobs(answer.problem)
        raise NotKnown(answer.problem) if answer.is_lost else Refused(answer.problem)


@cache
def _local_cluster(configuration: str | None) -> str | None:
    """Asked once for each configuration, since waiting looks at the queue many times."""
    return Slurm().settings.get("ClusterName")


def _is_about_too_many(complaint: str) -> bool:
    return bool(_TOO_MANY.search(complaint)) or (_POLICY in complaint and not _LIMIT_NAME.search(complaint))


def _read_settings(text: str) -> dict[str, str]:
    return dict(re.findall(r"^(\w+) *= (.*)$", text, re.MULTILINE))
