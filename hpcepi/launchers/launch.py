"""Choose between local workers and MPI ranks. It imports nothing heavy, since most ranks may only sleep."""

import os
from collections.abc import Callable
from pathlib import Path

from hpcepi.engine.messages import Job
from hpcepi.engine.signals import listening
from hpcepi.errors import located
from hpcepi.inputs import values
from hpcepi.launchers import host, mpi
from hpcepi.launchers.local import local_crew
from hpcepi.launchers.starter import find_launcher, is_beside_interactive_task
from hpcepi.notices import say


def launch(job: Job, workers: object = None, oversubscribe: bool = False, quiet: bool = False) -> Path:
    """Do `job` here or, under a launcher, on rank 0. It is handed a way to hire workers.

    With `workers` it is always done here.
    """
    launcher, tell = find_launcher(), (lambda message: None) if quiet else say
    if launcher is None or workers is not None:
        count = _count_workers(workers, tell)
        with listening() as stop:
            return job(lambda folder, most: local_crew(folder, min(count, most)), stop)
    if launcher.name == "srun" and is_beside_interactive_task():
        raise SystemExit(0)  # as a shell does there; waiting for task 0 to join would hang the step
    os.environ.update(host.ONE_THREAD)
    return mpi.together(launcher, job, tell, oversubscribe)


def _count_workers(asked: object, tell: Callable[[str], None]) -> int:
    memory = host.usable_memory()
    fitting = host.workers_that_fit(memory)
    if asked is None:
        cores = host.usable_cores()
        if fitting < cores:
            tell(f"{host.describe_memory_cap(fitting, memory)} Ask for more memory to use all {cores} cores.")
        return min(cores, fitting)
    with located("--workers"):
        count = values.within(values.whole(asked), 1, None)
    host.check_memory("--workers", count, host.physical_memory())
    if fitting < count:
        tell(f"{host.describe_memory_cap(fitting, memory)} With --workers {count} the job may be killed.")
    return count
