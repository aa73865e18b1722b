"""Which of the submitter's variables reach SLURM's commands, and through sbatch the new job."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

# What describes the job that this process may be running in. An srun in the new job would take it for its own options.
_OF_A_JOB = re.compile(
    r"""SLURM_(
        JOB_\w+ | JOBID | ARRAY_\w+ | STEP_\w+ | STEPID | STEPMGR | SRUN_COMM_\w+ | PTY_\w+ | SUBMIT_\w+ | HET_SIZE
        | \w+_(HET|PACK)_GROUP_\d+ | NTASKS\w* | NPROCS | NNODES | NODELIST | NODEID | NODE_ALIASES | TASKS_PER_NODE
        | PROCID | LOCALID | GTIDS | TASK_PID | CPUS_\w+ | MEM_PER_\w+ | GPUS\w* | SHARDS_ON_NODE | TRES_PER_TASK
        | CLUSTER_NAME | WORKING_CLUSTER | LAUNCH_NODE_IPADDR | TOPOLOGY_ADDR\w* | RESTART_COUNT | PRIO_PROCESS
        | RLIMIT_\w+ | SCRIPT_CONTEXT | PMI2_\w+ | PMIX_MAPPING_SERV | PMIXP_ABORT_\w+
    ) | SLURMD_NODENAME | SRUN_DEBUG
    | PMI_(FD|JOBID|RANK|SIZE|PORT|ID|SPAWNED) | MPI_LOCAL(NRANKS|RANKID) | OMPI_COMM_WORLD_\w+
    | PMIX_(RANK|ID|NAMESPACE|HOSTNAME|VERSION|SERVER_\w+|DSTORE_\w+|GDS_MODULE|SECURITY_MODE|BFROP_\w+)""",
    re.VERBOSE,
)
# A user or a site may set these, but inside a job SLURM sets them too, from that job's options.
_ALSO_OF_A_JOB = re.compile(
    r"SLURM_(DISTRIBUTION|DIST_PLANESIZE|EXPORT_ENV|OVERCOMMIT|THREADS_PER_CORE|OPEN_MODE|PROFILE|UMASK|NETWORK"
    r"|CONTAINER\w*|GPU_BIND|GPU_FREQ|TRES_BIND|CPU_FREQ_REQ|UNBUFFEREDIO)|SRUN_CPUS_PER_TASK"
)
_BINDINGS = ("SLURM_CPU_BIND", "SLURM_MEM_BIND")  # a job's own only where their _TYPE stands beside them
# What would filter or reshape an answer, choose a cluster behind our back, hide a log, or make sbatch wait.
_DISTURBING = re.compile(
    r"(SQUEUE|SCANCEL|SCONTROL|SACCTMGR)_\w+|(SLURM|SBATCH)_CLUSTERS|SLURM_(TIME_FORMAT|SIGNAL|STD(IN|OUT|ERR)MODE)"
    r"|(SBATCH|SRUN)_(INPUT|OUTPUT|ERROR)|SBATCH_(ARRAY_INX|WAIT|DEBUG)"
)


def environment(overruled: Collection[str] = ()) -> dict[str, str]:
    """This process's variables, less the `overruled` ones and those that would mislead SLURM.

    Everything else stays, since sites keep settings such as SLURM_MPI_TYPE here.
    """
    kept = {}
    for name, value in os.environ.items():
        if name not in overruled and not _is_of_a_job(name) and not _DISTURBING.fullmatch(name):
            kept[name] = value
    return kept


@contextmanager
def outside_any_job() -> Iterator[None]:
    """Hide the job that this process may be running in from a user's executor, which calls sbatch by itself."""
    hidden = {name: value for name, value in os.environ.items() if _is_of_a_job(name)}
    for name in hidden:
        del os.environ[name]
    try:
        yield
    finally:
        os.environ.update(hidden)


def _is_of_a_job(name: str) -> bool:
    if _OF_A_JOB.fullmatch(name):
        return True
    if "SLURM_JOB_ID" in os.environ and _ALSO_OF_A_JOB.fullmatch(name):
        return True
    for binding in _BINDINGS:
        if name.startswith(binding):
            return f"{binding}_TYPE" in os.environ
    return False


def overruled_by(options: Collection[str]) -> list[str]:
    """The variables that sbatch's command line does not beat by itself, because they switch on or are srun's."""
    names = ["SBATCH_" + option.upper().replace("-", "_") for option in options]
    if "time" in options:
        names.append("SLURM_TIMELIMIT")
    return names
