"""What this machine offers, and who started this process. It imports nothing heavy."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcepi.errors import InputError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_WORKER_BYTES = 200 * 2**20


@dataclass(frozen=True)
class Launcher:
    name: str
    size: int | None  # as the launcher declares it


def find_launcher() -> Launcher | None:
    def size(variable: str) -> int:
        return int(text) if (text := os.environ.get(variable, "")).isdigit() else 0

    if size("OMPI_COMM_WORLD_SIZE"):
        return Launcher("Open MPI's mpirun", size("OMPI_COMM_WORLD_SIZE"))
    if size("MPI_LOCALNRANKS") and size("PMI_SIZE"):  # before SLURM, since mpirun starts its helpers through srun
        return Launcher("MPICH's mpirun", size("PMI_SIZE"))
    if size("SLURM_STEP_NUM_TASKS"):
        return Launcher("srun", size("SLURM_STEP_NUM_TASKS")) if size("SLURM_STEP_NUM_TASKS") > 1 else None
    if size("PMI_SIZE") or "PMIX_RANK" in os.environ:
        return Launcher("the MPI launcher", size("PMI_SIZE") or None)
    return None


def affinity() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    limits = [len(affinity())]
    if (allotted := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdigit():
        limits.append(int(allotted))
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(math.ceil(int(quota) / int(period)))
    return max(1, min(limits))


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def check_memory(option: str, workers: int, memory: int) -> None:
    if workers * _WORKER_BYTES > memory:
        raise InputError(
            f"{option}: {workers} computing processes need about {workers * _WORKER_BYTES / 2**30:.0f} GB, and this "
            f"host has {memory / 2**30:.0f} GB. Use at most {memory // _WORKER_BYTES}, or leave the option out."
        )
