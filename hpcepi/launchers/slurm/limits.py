"""How many more jobs a cluster takes from this user, with this account, QOS and partition.

This is only a forecast, which saves refusals. Users may not be allowed to see every cap, and sbatch has the last word.
"""

import getpass
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from hpcepi.errors import RunError
from hpcepi.launchers.slurm.commands import NotKnown
from hpcepi.launchers.slurm.scheduler import Job, Slurm
from hpcepi.launchers.slurm.site import Site

_ASSOCIATION = ("cluster", "account", "partition", "qos", "defaultqos", "maxsubmitjobs", "grpsubmitjobs")
_QOS = ("name", "flags", "maxsubmitjobsperuser", "maxsubmitjobsperaccount", "grpsubmitjobs")

Row = dict[str, str]


@dataclass(frozen=True)
class Cap:
    owner: str  # in words
    most: int
    used: int


@dataclass
class Limits:
    array_size: int = 1001  # SLURM's default
    caps: list[Cap] = field(default_factory=list)
    # What the jobs would run under, where that is known.
    account: str = ""
    qos: str = ""
    partition: str = ""

    @property
    def tightest(self) -> Cap | None:
        return min(self.caps, key=lambda cap: cap.most - cap.used, default=None)

    @property
    def room(self) -> int | None:
        return None if self.tightest is None else max(self.tightest.most - self.tightest.used, 0)


def read_limits(slurm: Slurm, site: Site) -> Limits:
    settings = slurm.settings
    sizes = [settings.get("MaxArraySize", ""), *re.findall(r"max_array_tasks=(\d+)", " ".join(settings.values()))]
    limits = Limits(min((int(size) for size in sizes if size.isdigit()), default=Limits.array_size))
    if limits.array_size == 0:
        raise RunError("this cluster allows no job arrays. Use `sbatch slurm/study.sbatch STUDY` instead.")
    jobs = slurm.jobs()
    if settings.get("MaxJobCount", "").isdigit():  # ended jobs count until SLURM forgets them
        limits.caps.append(Cap("the cluster's MaxJobCount", int(settings["MaxJobCount"]) - 1, len(jobs)))
    limits.account, limits.qos, limits.partition = (_chosen(site, key) for key in ("account", "qos", "partition"))
    with suppress(NotKnown):
        partition = _find_partition(slurm, limits.partition)
        limits.partition = partition.get("PartitionName", limits.partition)
        if "slurmdbd" in settings.get("AccountingStorageType", ""):
            _add_accounting(limits, slurm, partition.get("QoS", ""), [job for job in jobs if job.is_live])
    return limits


def _chosen(site: Site, option: str) -> str:
    return str(site.directives().get(option) or os.environ.get(f"SBATCH_{option.upper()}", ""))


def _find_partition(slurm: Slurm, names: str) -> Row:
    for partition in slurm.partitions():
        if partition["PartitionName"] in names.split(",") or (not names and partition.get("Default") == "YES"):
            return partition
    return {}


def _add_accounting(limits: Limits, slurm: Slurm, partition_qos: str, live: list[Job]) -> None:
    user, cluster = getpass.getuser(), slurm.cluster or slurm.settings.get("ClusterName", "")
    association = _find_association(slurm, limits, user, cluster)
    limits.account = association.get("account", limits.account)
    allowed = association.get("qos", "").split(",")
    limits.qos = limits.qos or association.get("defaultqos") or (allowed[0] if len(allowed) == 1 else "normal")
    every_qos = {row["name"]: row for row in slurm.accounting("qos", _QOS)}

    # Each source of caps, with the jobs that count towards it, in SLURM's order of precedence.
    of_partition = (
        every_qos.get(partition_qos, {}),
        [job for job in live if limits.partition in job.partition.split(",")],
    )
    of_job = (every_qos.get(limits.qos.lower(), {}), [job for job in live if job.qos == limits.qos.lower()])
    sources = [of_job, of_partition] if "OverPartQOS" in of_job[0].get("flags", "") else [of_partition, of_job]

    def first_cap(key: str, counts: Callable[[Job], bool]) -> Cap | None:
        for qos, jobs in sources:
            if qos.get(key, "").isdigit():
                return Cap(f"the QOS {qos['name']}", int(qos[key]), sum(map(counts, jobs)))
        return None

    own = sum(job.user == user and job.account == limits.account for job in live)

    def association_cap(key: str) -> Cap | None:
        is_set = association.get(key, "").isdigit()
        return (
            Cap(f"your association with the account {limits.account}", int(association[key]), own) if is_set else None
        )

    found = [
        first_cap("maxsubmitjobsperuser", lambda job: job.user == user) or association_cap("maxsubmitjobs"),
        first_cap("maxsubmitjobsperaccount", lambda job: job.account == limits.account),
        first_cap("grpsubmitjobs", lambda job: True) or association_cap("grpsubmitjobs"),
    ]
    limits.caps += [cap for cap in found if cap]


def _find_association(slurm: Slurm, limits: Limits, user: str, cluster: str) -> Row:
    """The one that the jobs would get, or nothing. The caps of any other do not concern them."""
    rows = slurm.accounting("association", _ASSOCIATION, user=user, cluster=cluster)
    account = limits.account.lower()
    if not account:
        defaults = slurm.accounting("user", ["defaultaccount"], user=user, cluster=cluster)
        account = next((row["defaultaccount"] for row in defaults if row["defaultaccount"]), "")
    fitting = [row for row in rows if row["account"] == account and row["partition"] in ("", limits.partition)]
    return max(fitting, key=lambda row: bool(row["partition"]), default={})
