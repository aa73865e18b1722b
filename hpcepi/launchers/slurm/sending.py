"""Getting one script into the queue exactly once, whatever becomes of sbatch's answer."""

import time
from dataclasses import replace

from hpcepi.launchers.slurm.commands import NotKnown, Refused, patience
from hpcepi.launchers.slurm.executor import submit_script
from hpcepi.launchers.slurm.scheduler import Accepted, Slurm
from hpcepi.launchers.slurm.scripts import Script
from hpcepi.notices import say
from hpcepi.store.folder import Folder

_TRIES = 3
_SHARE_OF_PATIENCE = 2 / 3  # for which a job is looked for, once sbatch's answer is lost


def send(slurm: Slurm, script: Script, folder: Folder) -> Accepted:
    """Save the script in the folder, and submit it.

    Raises Refused if the job is surely not queued, and NotKnown if it may be.
    """
    lost_tries = 0
    while True:
        try:
            accepted = submit_script(slurm, script, folder.jobs / script.name)
        except Refused:
            if found := _look_after_refusal(slurm, script, lost_tries):
                return found
            raise
        except NotKnown as error:
            say(f"{error}\nLooking for the job {script.job_name}, which SLURM may have taken all the same.")
            if found := _look_for(slurm, script, seconds=patience() * _SHARE_OF_PATIENCE):
                return found
            lost_tries += 1
            if lost_tries == _TRIES:
                raise
        else:
            return replace(accepted, may_have_twin=lost_tries > 0)


def _look_after_refusal(slurm: Slurm, script: Script, lost_tries: int) -> Accepted | None:
    """A site's wrapper may fail after the job was taken, and an earlier try may be what fills a cap."""
    try:
        return _look_for(slurm, script, seconds=0)
    except NotKnown:
        if lost_tries:  # one of those may be in the queue, so the refusal settles nothing
            raise
        return None


def _look_for(slurm: Slurm, script: Script, seconds: float) -> Accepted | None:
    """A busy controller may work off a request well after sbatch has given up."""
    deadline = time.monotonic() + seconds
    while True:
        ids = [job.parent for job in slurm.jobs([script.job_name])]
        if ids:
            oldest = min(ids, key=int)
            return Accepted(oldest, cluster=None, may_have_twin=True)
        if time.monotonic() >= deadline:
            return None
        time.sleep(1)
