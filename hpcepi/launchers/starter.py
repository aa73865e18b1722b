"""Who started this process, and beside how many others. It imports nothing heavy."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hpcepi.errors import RunError

_TERMINAL_FIELD = 4  # of /proc/PID/stat, after the command's name


@dataclass(frozen=True)
class Launcher:
    name: str
    size: int | None  # as the launcher declares it


def number_in(variable: str) -> int:
    """0 if the variable is not set to a whole number."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else 0


def find_launcher() -> Launcher | None:
    if size := number_in("OMPI_COMM_WORLD_SIZE"):
        return Launcher("Open MPI's mpirun", size)
    if number_in("MPI_LOCALNRANKS") and number_in("PMI_SIZE"):  # before SLURM: mpirun starts its helpers through srun
        return Launcher("MPICH's mpirun", number_in("PMI_SIZE"))
    if size := number_in("SLURM_STEP_NUM_TASKS"):
        return Launcher("srun", size) if size > 1 and not _is_in_interactive_shell() else None
    if number_in("PMI_SIZE") or "PMIX_RANK" in os.environ:
        return Launcher("the MPI launcher", number_in("PMI_SIZE") or None)
    return None


def is_task_of_step() -> bool:
    """Whether srun started this very process, rather than a shell or a script that goes on after it."""
    return number_in("SLURM_TASK_PID") == os.getpid()


def _is_in_interactive_shell() -> bool:
    """In the shell of `srun -n 2 --pty bash` the other tasks have ended long ago.

    The tasks of an srun typed into that shell inherit SLURM_PTY_PORT, but have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or is_task_of_step():
        return False
    task = number_in("SLURM_TASK_PID")
    return not task or _has_terminal(task) or _has_terminal(os.getpid())


def is_beside_interactive_task() -> bool:
    """Whether this is another task of `srun --pty SCRIPT`, whose task 0 cannot know of it and works alone.

    srun connects such a task to /dev/null, whereas any other task gets pipes.
    """
    if "SLURM_PTY_PORT" not in os.environ or not number_in("SLURM_PROCID") or is_task_of_step():
        return False
    streams = Path(f"/proc/{number_in('SLURM_TASK_PID')}/fd")
    return all(os.path.realpath(streams / number) == os.devnull for number in "012")


def _has_terminal(process: int) -> bool:
    with suppress(OSError):
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return fields[_TERMINAL_FIELD] != "0"
    return False


def check_ranks(expected: int | None) -> None:
    """Refuse to go on as one of several ranks that cannot see their launcher, since each would run everything."""
    launcher = find_launcher()
    seen = launcher.size if launcher else 1
    if expected is not None and seen not in (None, expected):
        raise RunError(
            f"this process does not see that it is one of {expected} ranks, but counts {seen}. Something hides srun's "
            "variables SLURM_* and PMI_*, as a container does with --cleanenv, --containall or --compat."
        )
