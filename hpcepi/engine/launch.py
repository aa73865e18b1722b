"""Choose between local workers and MPI ranks. It imports nothing heavy, since most ranks may only sleep."""

import os
from pathlib import Path

from hpcepi.engine import host, mpi
from hpcepi.engine.local import local_crew
from hpcepi.engine.messages import Job
from hpcepi.engine.signals import listening
from hpcepi.errors import InputError, located
from hpcepi.inputs import values
from hpcepi.notices import say


def launch(job: Job, workers: object = None, oversubscribe: bool = False, quiet: bool = False) -> Path:
    """Do `job` here or, under a launcher, on rank 0. It is handed a way to hire workers."""
    launcher = host.find_launcher()
    if workers is not None:
        with located("--workers"):
            count = values.within(values.whole(workers), 1, None)
            if launcher and launcher.size != 1:
                raise InputError(f"under {launcher.name} the ranks are the workers. Leave the option out.")
        host.check_memory("--workers", count, host.physical_memory())
    else:
        count = host.usable_cores()
    if launcher is None or workers is not None:
        with listening() as stop:
            return job(lambda folder, most: local_crew(folder, min(count, most)), stop)
    os.environ.update(host.ONE_THREAD)
    return mpi.together(launcher, job, (lambda message: None) if quiet else say, oversubscribe)
