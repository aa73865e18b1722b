"""How many more jobs a cluster takes from this user, with this account, QOS and partition.

This is only a forecast, which saves refusals. Users may not be allowed to see every cap, and sbatch has the last word.
"""

import getpass
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field

from hpcepi.errors import RunError
from hpcepi.launchers.jobs.job import Job
from hpcepi.launchers.slurm.commands import NotKnown
from hpcepi.launchers.slurm.scheduler import Fields, Slurm
from hpcepi.launchers.slurm.site import Site

_DEFAULT_ARRAY_SIZE = 1001  # SLURM's own
_ASSOCIATION_FIELDS = ("cluster", "account", "partition", "qos", "defaultqos", "maxsubmitjobs", "grpsubmitjobs")
_QOS_FIELDS = ("name", "flags", "maxsubmitjobsperuser", "maxsubmitjobsperaccount", "grpsubmitjobs")


@dataclass(frozen=True)
class Cap:
    """A limit on the number of jobs in the queue."""

    owner: str  # in words
    most: int
    used: int

    @property
    def room(self) -> int:
        return self.most - self.used


@dataclass
class Limits:
    array_size: int = _DEFAULT_ARRAY_SIZE
    caps: list[Cap] = field(default_factory=list)
    # What the jobs would run under, where that is known.
    account: str = ""
    qos: str = ""
    partition: str = ""

    @property
    def tightest(self) -> Cap | None:
        return min(self.caps, key=lambda cap: cap.room, default=None)

    @property
    def room(self) -> int | None:
        """For how many more jobs, or None if no cap is known."""
        cap = self.tightest
        return None if cap is None else max(cap.room, 0)


@dataclass(frozen=True)
class _Qos:
    """A QOS that applies to the new jobs, and the live jobs that count towards its caps."""

    fields: Fields
    jobs: list[Job]


def read_limits(slurm: Slurm, site: Site) -> Limits:
    """Raises NotKnown if the controller cannot be asked. Caps that the database does not tell are left out."""
    settings = slurm.settings
    limits = Limits(
        array_size=_read_array_size(settings),
        account=_chosen(site, "account"),
        qos=_chosen(site, "qos"),
        partition=_chosen(site, "partition"),
    )
    jobs = slurm.jobs()
    most_jobs = settings.get("MaxJobCount", "")
    if most_jobs.isdigit():  # ended jobs count until SLURM forgets them
        limits.caps.append(Cap("the cluster's MaxJobCount", most=int(most_jobs) - 1, used=len(jobs)))

    with suppress(NotKnown):
        partition = _find_partition(slurm, limits.partition)
        limits.partition = partition.get("PartitionName", limits.partition)
        if "slurmdbd" in settings.get("AccountingStorageType", ""):
            live_jobs = [job for job in jobs if job.is_live]
            _add_accounting(limits, slurm, partition.get("QoS", ""), live_jobs)
    return limits


def _read_array_size(settings: Fields) -> int:
    every_value = " ".join(settings.values())
    written_sizes = re.findall(r"max_array_tasks=(\d+)", every_value)
    written_sizes.append(settings.get("MaxArraySize", ""))
    sizes = [int(size) for size in written_sizes if size.isdigit()]
    array_size = min(sizes, default=_DEFAULT_ARRAY_SIZE)
    if array_size == 0:
        raise RunError("this cluster allows no job arrays. Use `sbatch slurm/study.sbatch STUDY` instead.")
    return array_size


def _chosen(site: Site, option: str) -> str:
    """What the profile or, failing that, the environment gives for this option of sbatch."""
    from_profile = site.directives().get(option)
    from_environment = os.environ.get(f"SBATCH_{option.upper()}", "")
    return str(from_profile or from_environment)


def _find_partition(slurm: Slurm, with_commas: str) -> Fields:
    """The first of those that are named or, if none is, the default."""
    for partition in slurm.partitions():
        if partition["PartitionName"] in with_commas.split(","):
            return partition
        if not with_commas and partition.get("Default") == "YES":
            return partition
    return {}


def _add_accounting(limits: Limits, slurm: Slurm, partition_qos: str, live_jobs: list[Job]) -> None:
    """Fill in the account and the QOS that the jobs would get, and add their caps."""
    user = getpass.getuser()
    association = _find_association(slurm, limits, user)
    limits.account = association.get("account", limits.account)
    limits.qos = limits.qos or _default_qos(association)
    applying = _applying_qos(slurm, limits, partition_qos, live_jobs)

    of_user = {job for job in live_jobs if job.user == user}
    of_account = {job for job in live_jobs if job.account == limits.account}
    own_jobs = len(of_user & of_account)

    # A cap of a QOS takes the place of the association's cap of the same kind.
    user_cap = _qos_cap(applying, "maxsubmitjobsperuser", of_user)
    user_cap = user_cap or _association_cap(association, "maxsubmitjobs", own_jobs)
    account_cap = _qos_cap(applying, "maxsubmitjobsperaccount", of_account)
    group_cap = _qos_cap(applying, "grpsubmitjobs", set(live_jobs))
    group_cap = group_cap or _association_cap(association, "grpsubmitjobs", own_jobs)
    limits.caps += [cap for cap in (user_cap, account_cap, group_cap) if cap]


def _find_association(slurm: Slurm, limits: Limits, user: str) -> Fields:
    """The one that the jobs would get, or nothing. The caps of any other do not concern them."""
    cluster = slurm.find_name() or ""
    associations = slurm.accounting("association", _ASSOCIATION_FIELDS, user=user, cluster=cluster)
    account = limits.account.lower() or _default_account(slurm, user, cluster)
    for partition in (limits.partition, ""):  # one for this partition beats one for all
        for association in associations:
            if association["account"] == account and association["partition"] == partition:
                return association
    return {}


def _default_account(slurm: Slurm, user: str, cluster: str) -> str:
    for row in slurm.accounting("user", ["defaultaccount"], user=user, cluster=cluster):
        if row["defaultaccount"]:
            return row["defaultaccount"]
    return ""


def _default_qos(association: Fields) -> str:
    if association.get("defaultqos"):
        return association["defaultqos"]
    allowed = association.get("qos", "").split(",")
    return allowed[0] if len(allowed) == 1 else "normal"


def _applying_qos(slurm: Slurm, limits: Limits, partition_qos: str, live_jobs: list[Job]) -> list[_Qos]:
    """The partition's QOS and the job's, in SLURM's order of precedence."""
    by_name = {row["name"]: row for row in slurm.accounting("qos", _QOS_FIELDS)}
    job_qos = limits.qos.lower()
    in_partition = [job for job in live_jobs if limits.partition in job.partition.split(",")]
    under_job_qos = [job for job in live_jobs if job.qos == job_qos]
    of_partition = _Qos(by_name.get(partition_qos, {}), in_partition)
    of_job = _Qos(by_name.get(job_qos, {}), under_job_qos)
    if "OverPartQOS" in of_job.fields.get("flags", ""):
        return [of_job, of_partition]
    return [of_partition, of_job]


def _qos_cap(applying: list[_Qos], key: str, counting: set[Job]) -> Cap | None:
    """From the first QOS that sets this key. Of its jobs, only those in `counting` use the cap up."""
    for qos in applying:
        most = qos.fields.get(key, "")
        if most.isdigit():
            used = len(counting.intersection(qos.jobs))
            return Cap(f"the QOS {qos.fields['name']}", int(most), used)
    return None


def _association_cap(association: Fields, key: str, used: int) -> Cap | None:
    most = association.get(key, "")
    if not most.isdigit():
        return None
    return Cap(f"your association with the account {association['account']}", int(most), used)
