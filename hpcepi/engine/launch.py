"""Choose between local workers and MPI ranks. It imports nothing heavy, since most ranks may only sleep."""

import os
from collections.abc import Callable
from pathlib import Path

from hpcepi.engine import host, mpi, progress
from hpcepi.engine.local import local_crew
from hpcepi.engine.signals import Stop, listening
from hpcepi.errors import InputError, located
from hpcepi.inputs import values


def launch(
    job: Callable[[mpi.Hire, Stop], Path], workers: object = None, oversubscribe: bool = False, quiet: bool = False
) -> Path:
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
    with listening() as stop:
        if launcher is None or workers is not None:
            return job(lambda folder, most: local_crew(folder, min(count, most)), stop)
        os.environ.update(host.ONE_THREAD)
        say = (lambda message: None) if quiet else progress.say
        return mpi.together(launcher, lambda hire: job(hire, stop), stop, say, oversubscribe)
