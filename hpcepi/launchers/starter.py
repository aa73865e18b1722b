"""Which program started this process, and beside how many others. It imports nothing heavy."""

import os
from dataclasses import dataclass
from pathlib import Path

from hpcepi.errors import RunError

_TERMINAL_FIELD = 4  # of /proc/PID/stat, after the command's name
_STANDARD_STREAMS = ("0", "1", "2")


@dataclass(frozen=True)
class Starter:
    """A program that starts MPI ranks, such as mpirun or srun."""

    name: str
    size: int | None  # how many processes it says that it has started

    @property
    def is_srun(self) -> bool:
        return self.name == "srun"


def number_in(variable: str) -> int:
    """0 if the environment variable is not set to a whole number."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else 0


def find_starter() -> Starter | None:
    """None if this process works by itself."""
    if size := number_in("OMPI_COMM_WORLD_SIZE"):
        return Starter("Open MPI's mpirun", size)
    pmi_size = number_in("PMI_SIZE")
    if pmi_size and number_in("MPI_LOCALNRANKS"):  # before SLURM, since mpirun starts its helpers through srun
        return Starter("MPICH's mpirun", pmi_size)
    if size := number_in("SLURM_STEP_NUM_TASKS"):
        if size == 1 or _is_in_interactive_shell():
            return None
        return Starter("srun", size)
    if pmi_size or "PMIX_RANK" in os.environ:
        return Starter("the MPI launcher", pmi_size or None)
    return None


def is_task_of_step() -> bool:
    """Whether srun started this very process, rather than a shell or a script that goes on after it."""
    return number_in("SLURM_TASK_PID") == os.getpid()


def _is_below_srun_pty() -> bool:
    return "SLURM_PTY_PORT" in os.environ and not is_task_of_step()


def _is_in_interactive_shell() -> bool:
    """In the shell of `srun -n 2 --pty bash` the other tasks have ended long ago.

    The tasks of an srun typed into that shell inherit SLURM_PTY_PORT, but have no terminal.
    """
    if not _is_below_srun_pty():
        return False
    task = number_in("SLURM_TASK_PID")
    return not task or _has_terminal(task) or _has_terminal(os.getpid())


def is_beside_interactive_task() -> bool:
    """Whether this is another task of `srun --pty SCRIPT`, whose task 0 cannot know of it and works alone.

    srun connects such a task to /dev/null, whereas any other task gets pipes.
    """
    if not _is_below_srun_pty() or number_in("SLURM_PROCID") == 0:
        return False
    descriptors = Path(f"/proc/{number_in('SLURM_TASK_PID')}/fd")
    targets = {os.path.realpath(descriptors / stream) for stream in _STANDARD_STREAMS}
    return targets == {os.devnull}


def _has_terminal(process: int) -> bool:
    try:
        status = Path(f"/proc/{process}/stat").read_text()
    except OSError:
        return False
    after_name = status.rpartition(")")[2]
    return after_name.split()[_TERMINAL_FIELD] != "0"


def check_ranks(expected: int | None) -> None:
    """Refuse to go on as one of several ranks that cannot see their starter, since each would run everything."""
    starter = find_starter()
    seen = starter.size if starter else 1
    if expected is None or seen is None or seen == expected:
        return
    raise RunError(
        f"this process does not see that it is one of {expected} ranks, but counts {seen}. Something hides srun's "
        "variables SLURM_* and PMI_*, as a container does with --cleanenv, --containall or --compat."
    )
