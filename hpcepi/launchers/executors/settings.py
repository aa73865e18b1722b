"""What hpcepi must know of a user's executor. None of its settings is changed."""

import socket
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import submitit

from hpcepi.errors import InputError, listing
from hpcepi.helpers.display import say
from hpcepi.launchers import host
from hpcepi.launchers.jobs.submissions import ExecutorKind, ExecutorUsed
from hpcepi.launchers.slurm.clusters import named_clusters
from hpcepi.launchers.slurm.limits import Cap, Limits, read_limits
from hpcepi.launchers.slurm.planning import MOST_TASKS
from hpcepi.launchers.slurm.scheduler import Slurm
from hpcepi.launchers.slurm.site import Site

_SIGNAL_DELAY_OF_SUBMITIT = 90  # seconds
_LOCAL_TASKS_ON_FEW_CORES = 16
_PROCESSES_OF_A_LOCAL_TASK = 2  # its leader and a worker


@dataclass(frozen=True)
class UsersExecutor:
    executor: submitit.Executor  # never an AutoExecutor, but the one that it has chosen
    site: Site  # those of its settings that decide how the work is divided, and where it goes

    @property
    def kind(self) -> ExecutorKind:
        if isinstance(self.executor, submitit.SlurmExecutor):
            return "slurm"
        if isinstance(self.executor, submitit.LocalExecutor):
            return "local"
        return "plugin"

    @cached_property
    def slurm(self) -> Slurm:
        names = named_clusters(self.site)
        return Slurm(names[0] if names else None)

    def as_recorded(self) -> ExecutorUsed:
        job_class = self.executor.job_class
        return ExecutorUsed(
            kind=self.kind,
            job_class=f"{job_class.__module__}:{job_class.__qualname__}",
            folder=str(self.executor.folder),
            host=socket.gethostname(),
        )

    def read_limits(self, live_tasks: int) -> Limits:
        """submitit heeds none of them itself. Raises NotKnown if SLURM cannot be asked."""
        if self.kind == "slurm":
            return read_limits(self.slurm, self.site)
        if self.kind == "plugin":
            return Limits(array_size=MOST_TASKS)
        # A LocalExecutor has no queue: it starts every task at once.
        for_cores = max(host.usable_cores(), _LOCAL_TASKS_ON_FEW_CORES)
        for_memory = host.workers_that_fit(host.usable_memory()) // _PROCESSES_OF_A_LOCAL_TASK
        cap = Cap("this machine", most=max(1, min(for_cores, for_memory)), used=live_tasks)
        return Limits(array_size=1, caps=[cap])


def read_executor(given: object, points_per_task: int) -> UsersExecutor:
    if not isinstance(given, submitit.Executor):
        kind = f"the class {given.__name__}" if isinstance(given, type) else f"a {type(given).__name__}"
        raise InputError(
            f"executor: this is {kind}, and not one of submitit's executors. "
            'Give one such as submitit.AutoExecutor(folder="logs").'
        )
    executor = given._executor if isinstance(given, submitit.AutoExecutor) else given
    if not isinstance(executor, submitit.SlurmExecutor):
        return UsersExecutor(executor, Site(points_per_task=points_per_task))

    options = executor.parameters | (executor.parameters.get("additional_parameters") or {})
    _check_time_limit(options)
    site = Site(
        cluster=options.get("clusters") or options.get("cluster"),
        partition=options.get("partition"),
        account=options.get("account"),
        qos=options.get("qos"),
        points_per_task=points_per_task,
    )
    clusters = named_clusters(site)
    if len(clusters) > 1 or clusters == ["all"]:
        raise InputError(
            f"executor: its jobs may go to {listing(clusters)}, and submitit does not tell which cluster has taken "
            "them. Name one cluster, or use a site profile, which may name several."
        )
    return UsersExecutor(executor, site)


def _check_time_limit(options: dict[str, Any]) -> None:
    minutes = options.get("time")
    delay = options.get("signal_delay_s", _SIGNAL_DELAY_OF_SUBMITIT)
    if isinstance(minutes, int | float) and 0 < 60 * minutes <= delay:
        say(
            f"The executor's time limit of {minutes:g} min is no longer than its signal_delay_s of {delay} s, so SLURM "
            "tells each task to stop as soon as it starts. Raise the one, or lower the other."
        )
