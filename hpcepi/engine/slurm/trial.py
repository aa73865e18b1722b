"""Try a site profile with a small real job."""

import tempfile
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from hpcepi.engine.simulation import Simulation
from hpcepi.engine.slurm import scheduler
from hpcepi.engine.slurm.site import Site
from hpcepi.engine.slurm.submit import cancel, dry_run, submit, wait
from hpcepi.errors import RunError
from hpcepi.notices import say
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Record, Study

_REPLICATES = 8
_CAUSES = {
    "sees a world of": 'The ranks do not find each other. Set mpi in the profile: "pmi2", or see `srun --mpi=list`.',
    "MPI type": "This SLURM lacks that MPI plugin. Set mpi in the profile to one of `srun --mpi=list`.",
    "no MPI library": "Load an MPI module in setup, or install the mpich extra.",
    "No module named": "The nodes' Python lacks a package. Activate the right environment in setup.",
    "execve()": "The nodes do not find the program. Load its module in setup, or install it on a shared file system.",
    "FATAL": "Apptainer could not start the image. Check container and container_args; rootless sites need --userns.",
    "UCX": 'MPI starts but cannot communicate. In a container, add "--sharens" to container_args.',
    "oom-kill": "The job ran out of memory. Raise memory.",
    "TIME LIMIT": "The job ran out of time. Raise time.",
    "(no log)": "The job wrote no log, so the nodes may not see this folder. Work on a shared file system.",
}


def try_site(study: Study, site: Site) -> str:
    """Run a few replicates of one point: on two ranks if the profile uses MPI, else as two tasks."""
    point = study.points.deterministic.index(False) if False in study.points.deterministic else 0
    small = msgspec.structs.replace(
        study, replicates=_REPLICATES, precision=None, record=Record(), points=study.points.take([point])
    )
    uses_mpi, nodes = site.ranks > 1 or bool(site.mpi), min(site.nodes or 1, 2)
    shape = replace(site, points_per_task=1, tasks_per_point=1 if uses_mpi else 2)
    if uses_mpi:
        shape = replace(shape, nodes=nodes, tasks_per_node=2 // nodes)

    # Here rather than in /tmp, which the nodes do not share.
    with tempfile.TemporaryDirectory(prefix="hpcepi-check-", dir=".", ignore_cleanup_errors=True) as scratch:
        folder = Folder(Path(scratch))
        try:
            scheduler.ask("sbatch", "--test-only", script=dry_run(small, folder, site)[1][0].text())
        except RunError as error:
            raise RunError(
                f"SLURM would refuse this profile's jobs. {error}\nCompare the profile with `sinfo`."
            ) from None
        try:
            say(f"{submit(small, folder, shape)} Waiting; Ctrl-C cancels them.")
            wait(folder, quiet=True)
        except RunError as error:
            status = str(error).partition("\nNext:")[0]  # the folder to continue is about to go
            cause = next((cause for sign, cause in _CAUSES.items() if sign in status), "")
            raise RunError(f"the trial failed: {status}\n{cause}".strip()) from None
        finally:
            cancel(folder)
        theirs = Ledger(folder, small).read({0: small.first_target(0)}).values[0].T
    ours = Simulation(small, load_stored_model(small), 0).run(0, len(theirs)).outcomes
    if not np.array_equal(ours, theirs, equal_nan=True):
        raise RunError("the trial ran, but gave other bits than this machine. Install the same hpcepi in both places.")
    how = "on 2 MPI ranks" if uses_mpi else "as one-rank tasks, since the profile uses no MPI"
    return (
        f"The profile works: a trial ran {how}{' in the container' * bool(site.container)}, with this machine's bits."
    )
