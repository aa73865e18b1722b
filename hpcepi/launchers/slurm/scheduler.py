"""All talk with SLURM. It needs sbatch, squeue, scontrol and scancel; many clusters have no sacct."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from hpcepi.launchers.jobs.job import Job
from hpcepi.launchers.slurm.commands import CommandResult, NotKnown, Refused, ask, is_installed, run_once

# For each field of a Job, its code in squeue's --format. The name comes last, since it may hold anything.
_JOB_FIELDS = {
    "id": "%i",
    "state": "%T",
    "user": "%u",
    "account": "%a",
    "qos": "%q",
    "partition": "%P",
    "host": "%B",
    "reason": "%r",
    "name": "%j",
}
_JOB_ID = re.compile(r"\d+(_.+)?")
# sbatch prints "12" or "12;cluster". A site's wrapper may print "Submitted batch job 12 on cluster north" instead.
_ACCEPTED = re.compile(r"(?:.*\bSubmitted batch job )?(?P<job>\d+)(?:(?:;| on cluster )(?P<cluster>\S+))?")
_POLICY = "job submit limit"  # SLURM says this of every limit, after a line that names the one
_LIMIT_NAME = re.compile(r"error: (QOS|Assoc|Max)[A-Z]\w+")
_TOO_MANY = re.compile(
    r"Submit\w*(Limit|Account)|Invalid job array spec|temporarily (unavailable|unable)|queue is full|too many jobs"
    r"|(max(imum)?|limit)\b.{0,30}\b(number of|queued|submitted) jobs",
    re.IGNORECASE,
)
_MOST_CHARACTERS_QUOTED = 200

Fields = dict[str, str]  # one entry of a list that SLURM prints, by the names of its fields


class TooManyJobs(Refused):
    """Fewer jobs might be taken."""


@dataclass(frozen=True)
class Accepted:
    job: str
    cluster: str | None  # if sbatch names it
    may_have_twin: bool = False  # from a try whose answer was lost


@dataclass(frozen=True)
class SbatchCall:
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
    def _cluster_option(self) -> list[str]:
        """-M needs an accounting database, so it is left out for the local cluster."""
        if self.cluster is None:
            return []
        if self.cluster == _local_cluster(os.environ.get("SLURM_CONF")):
            return []
        return ["-M", self.cluster]

    @cached_property
    def settings(self) -> Fields:
        """What `scontrol show config` says."""
        listed = ask("scontrol", *self._cluster_option, "show", "config")
        return dict(re.findall(r"^(\w+) *= (.*)$", listed, re.MULTILINE))

    def find_name(self) -> str | None:
        """The cluster's name, for which SLURM is asked only if none was given."""
        return self.cluster or self.settings.get("ClusterName")

    def partitions(self) -> list[Fields]:
        listed = ask("scontrol", *self._cluster_option, "--all", "--oneliner", "show", "partition")
        partitions = []
        for line in listed.splitlines():
            if "PartitionName=" in line:
                partitions.append(dict(re.findall(r"(\w+)=(\S*)", line)))
        return partitions

    def accounting(self, entity: str, fields: Sequence[str], **conditions: str) -> list[Fields]:
        """Rows of the accounting database, which all clusters of a site share."""
        where = [f"{key}={value}" for key, value in conditions.items()]
        columns = "format=" + ",".join(fields)
        listed = ask("sacctmgr", "--noheader", "--parsable2", "show", entity, *where, columns)
        rows = []
        for line in listed.splitlines():
            cells = line.split("|")
            if len(cells) == len(fields):
                rows.append(dict(zip(fields, cells, strict=True)))
        return rows

    def jobs(self, names: Collection[str] | None = None) -> list[Job]:
        """The jobs with these names, or everyone's. Jobs that ended in the last minutes are among them."""
        if names is None:
            return self._squeue()
        return self._squeue("--name=" + ",".join(names))

    def jobs_with_ids(self, ids: Sequence[str]) -> list[Job]:
        """As `jobs`, for ids of whole arrays or of single jobs."""
        repeated = [*ids, ids[0]]  # given only one id, squeue fails once SLURM has forgotten it
        jobs = self._squeue("--jobs=" + ",".join(repeated))
        return [job for job in jobs if job.parent in ids]

    def _squeue(self, *filters: str) -> list[Job]:
        if not is_installed("squeue"):
            raise NotKnown("squeue is not on PATH")
        options = ["--all", "--array", "--states=all", "--format=" + "|".join(_JOB_FIELDS.values())]
        return _read_jobs(ask("squeue", *self._cluster_option, *options, *filters))

    def is_preempted(self, job: str) -> bool:
        described = ask("scontrol", *self._cluster_option, "show", "job", job)
        return bool(re.search(r"\bPreemptTime=\d", described))

    def cancel(self, jobs: Collection[str]) -> None:
        if not jobs:
            return
        newest_first = sorted(jobs, key=int, reverse=True)  # or a job that waits for another would start
        ask("scancel", *self._cluster_option, *newest_first)

    def sbatch_command(self, call: SbatchCall, mode: str = "--parsable") -> list[str]:
        return ["sbatch", *self._cluster_option, mode, *call.options, str(call.script)]

    def expected_start(self, call: SbatchCall) -> str:
        """When the job would start, as far as SLURM says. Nothing is submitted. Raises Refused or NotKnown."""
        result = run_once(self.sbatch_command(call, "--test-only"), call.overruled)
        _check_sbatch(result)
        start = re.search(r"to start at (\S+)", result.errors + result.output)
        return start[1] if start else ""


def read_accepted(result: CommandResult) -> Accepted:
    """The job that sbatch says it has queued. Raises Refused or NotKnown."""
    _check_sbatch(result)
    found = set()
    for line in result.output.splitlines():
        if match := _ACCEPTED.fullmatch(line.strip()):
            found.add(Accepted(match["job"], match["cluster"]))
    if len(found) != 1:
        quoted = result.output.strip()[:_MOST_CHARACTERS_QUOTED]
        raise NotKnown(f"sbatch gave no clear job id: {quoted!r}")
    return found.pop()


def _check_sbatch(result: CommandResult) -> None:
    if result.status == 0:
        return
    if is_about_too_many(result.errors):
        raise TooManyJobs(result.problem)
    if result.is_lost:
        raise NotKnown(result.problem)
    raise Refused(result.problem)


@cache
def _local_cluster(configuration: str | None) -> str | None:
    """Asked once for each configuration, since waiting looks at the queue many times."""
    return Slurm().find_name()


def is_about_too_many(complaint: str) -> bool:
    if _TOO_MANY.search(complaint):
        return True
    return _POLICY in complaint and not _LIMIT_NAME.search(complaint)


def _read_jobs(listed: str) -> list[Job]:
    """Raises NotKnown if squeue has printed only something else, since a site's banner is no empty queue."""
    jobs = []
    other_lines = []
    for line in listed.splitlines():
        if not line.strip() or line.startswith("CLUSTER:"):
            continue
        cells = line.strip().split("|", len(_JOB_FIELDS) - 1)
        if len(cells) == len(_JOB_FIELDS) and _JOB_ID.fullmatch(cells[0]):
            fields = dict(zip(_JOB_FIELDS, cells, strict=True))
            jobs.append(Job(**fields))
        else:
            other_lines.append(line.strip())

    has_header = any(line.startswith("JOBID|") for line in other_lines)
    if other_lines and not jobs and not has_header:
        quoted = other_lines[0][:_MOST_CHARACTERS_QUOTED]
        raise NotKnown(f"squeue lists no jobs, but says: {quoted}")
    return jobs
