"""Getting one script into the queue exactly once, whatever becomes of sbatch's answer."""

import tempfile
import time
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from hpcepi.files import cannot_write, write_whole
from hpcepi.launchers.slurm.commands import NotKnown, Refused, patience
from hpcepi.launchers.slurm.scheduler import Accepted, Slurm
from hpcepi.launchers.slurm.scripts import Script
from hpcepi.notices import say
from hpcepi.store.folder import Folder

_TRIES = 3


def send(slurm: Slurm, script: Script, folder: Folder) -> Accepted:
    """Raises Refused if the job is surely not queued, and NotKnown if it may be."""
    path = folder.jobs / script.name
    write_whole(path, script.text().encode())
    try:
        script.log_folder.mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(script.log_folder, error) from None

    for tries_left in reversed(range(_TRIES)):
        is_first_try = tries_left == _TRIES - 1
        try:
            return replace(slurm.submit(script.request(path)), may_have_twin=not is_first_try)
        except Refused:
            # A site's wrapper may fail after the job was taken, and an earlier try may be what fills a cap.
            with suppress(NotKnown) if is_first_try else nullcontext():
                if found := _look_for(slurm, script, seconds=0):
                    return found
            raise
        except NotKnown as error:
            say(f"{error}\nLooking for the job {script.job_name}, which SLURM may have taken all the same.")
            if found := _look_for(slurm, script, seconds=patience() * 2 / 3):
                return found
            if not tries_left:
                raise
    raise AssertionError("the last try returns or raises")


def _look_for(slurm: Slurm, script: Script, seconds: float) -> Accepted | None:
    """A busy controller may work off a request well after sbatch has given up."""
    deadline = time.monotonic() + seconds
    while not (jobs := slurm.jobs([script.job_name])):
        if time.monotonic() >= deadline:
            return None
        time.sleep(1)
    return Accepted(min((job.parent for job in jobs), key=int), None, may_have_twin=True)


def try_out(slurm: Slurm, script: Script) -> str:
    """When the job would start. Nothing is queued. Raises Refused or NotKnown."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, script.name)
        path.write_text(script.text(), "utf-8")
        return slurm.try_out(script.request(path))
