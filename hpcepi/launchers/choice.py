"""Choosing between local workers and MPI ranks. It imports nothing heavy, since most ranks may only sleep."""

import os
from contextlib import AbstractContextManager

from hpcepi.engine.interface import Launcher
from hpcepi.helpers.children import ONE_THREAD
from hpcepi.launchers.local import count_workers, local_launcher
from hpcepi.launchers.mpi.launcher import mpi_launcher
from hpcepi.launchers.starter import find_starter, is_beside_interactive_task


def open_launcher(
    workers: object = None, *, oversubscribe: bool = False, quiet: bool = False
) -> AbstractContextManager[Launcher]:
    """MPI ranks if mpirun or srun has started this process, and otherwise child processes.

    `workers` is a number as the user gave it, and always means so many child processes.
    """
    starter = find_starter()
    if starter is None or workers is not None:
        return local_launcher(count_workers(workers, quiet=quiet))
    if starter.is_srun and is_beside_interactive_task():
        raise SystemExit(0)  # as a shell does there; waiting for task 0 to join would hang the step
    os.environ.update(ONE_THREAD)
    return mpi_launcher(starter, oversubscribe=oversubscribe, quiet=quiet)
