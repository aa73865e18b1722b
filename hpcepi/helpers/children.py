"""Starting a child process that runs this same Python, with the same packages."""

import os
import resource
import signal
import sys
import time
from pathlib import Path

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Accelerate, the BLAS of macOS
    "NUMBA_NUM_THREADS": "1",
}
# Each asks a run to stop. Schedulers warn of a time limit with one of the two that are left to users.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGHUP)

# The search path goes as an argument. PYTHONPATH would reach a user's programs too, which may have another Python.
_START = (
    "import os, sys; sys.path[:] = sys.argv.pop(1).split(os.pathsep); "
    "import pkgutil; pkgutil.resolve_name(sys.argv.pop(1))()"
)


def python_command(function: str, *arguments: str) -> list[str]:
    """Return the words that call a function such as "hpcepi.x:main", which finds the arguments in `sys.argv`."""
    folders = [str(Path(folder).absolute()) for folder in sys.path if folder]
    return [sys.executable, "-P", "-c", _START, os.pathsep.join(folders), function, *arguments]


def describe_status(status: int) -> str:
    """Say how a process has ended, in words that follow its name."""
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by {signal.Signals(-status).name}"


def cpu_seconds() -> float:
    """Return the CPU time of this process, and of those of its children that have ended."""
    of_children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + of_children.ru_utime + of_children.ru_stime


def seconds_asleep() -> float:
    """Return a clock of the time in which this thread neither runs nor waits for a core. Only Linux tells."""
    try:
        waited_for_core = int(Path("/proc/thread-self/schedstat").read_text().split()[1]) / 1e9
    except OSError:
        return 0.0
    return time.perf_counter() - time.thread_time() - waited_for_core


REPEATS_OF_KILLED_RUN = 2  # one that is killed as often is taken to need more memory than there is


def was_killed(message: str) -> bool:
    """Whether a failure's message tells of a signal from outside, which says nothing of the model."""
    return any(describe_status(-number) in message for number in (signal.SIGKILL, signal.SIGTERM))
