"""A trial: a few replicates of one point, submitted for real and compared with the same runs made here."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from hpcepi.design.ranges import Range
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import RunError
from hpcepi.helpers.display import say
from hpcepi.launchers.jobs.task import SETUP_ARRIVED, SETUP_VARIABLE
from hpcepi.launchers.jobs.waiting import cancel, wait
from hpcepi.launchers.slurm.scripts import SETUP_FAILED
from hpcepi.launchers.slurm.site import Site
from hpcepi.launchers.slurm.submit import submit
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.spec import Record, Study

_REPLICATES = 8
_REPLICATES_OF_SIMULATOR = 2  # each of which may take minutes
_PARTICLES = 100
_LINES_OF_OUTPUT = 2  # that are shown of a failed line of setup
# What a failed job's log may hold, and what to do then. The first that is found counts.
_CAUSES = {
    "does not see that it is one of": "Remove --cleanenv, --containall and --compat from container_args.",
    "sees a world of": 'The ranks do not find each other. Set mpi in the profile: "pmi2", or see `srun --mpi=list`.',
    "MPI type": "This SLURM lacks that MPI plugin. Set mpi in the profile to one of `srun --mpi=list`.",
    "no MPI library": "Load an MPI module in setup, or install the mpich extra.",
    "No module named": "The nodes' Python lacks a package. Activate the right environment in setup.",
    "execve()": "The nodes do not find the program. Load its module in setup, or install it on a shared file system.",
    "unknown flag: --sharens": "Several ranks in a rootless container need Apptainer 1.3 or later.",
    "FATAL": "Apptainer could not start the image. Check container and container_args; rootless sites need --userns.",
    "UCX": 'MPI starts but cannot communicate. In a container, add "--sharens" to container_args.',
    "oom-kill": "The job ran out of memory. Raise memory.",
    "oom_kill": "The job ran out of memory. Raise memory.",
    "TIME LIMIT": "The job ran out of time. Raise time.",
}


def run_trial(study: Study, folder: Folder, site: Site) -> Iterator[str]:
    """Yields each finding, and raises RunError at the first that would stop the study. `folder` must be empty."""
    small_study = _shrink_study(study)
    _submit_and_wait(small_study, folder, site)
    yield f"The nodes see {folder.path.parent}, and write there."
    if site.setup:
        yield _judge_setup(folder, site)

    _compare_bits(small_study, folder)
    how = f"on {site.ranks} MPI ranks in one world" if site.has_several_ranks else "as one-rank tasks, without MPI"
    place = " in the container" if site.container else ""
    yield f"The profile works: a trial ran {how}{place}, with this machine's bits."


def _shrink_study(study: Study) -> Study:
    """Keep one point, which is a stochastic one if there is any."""
    deterministic = study.points.deterministic
    point = deterministic.index(False) if False in deterministic else 0
    return msgspec.structs.replace(
        study,
        replicates=_REPLICATES_OF_SIMULATOR if study.kind.runs_apart else _REPLICATES,
        precision=None,
        fit=None,
        data=study.data and msgspec.structs.replace(study.data, particles=_PARTICLES),
        record=Record(),
        points=study.points.take([point]),
    )


def _submit_and_wait(study: Study, folder: Folder, site: Site) -> None:
    setup = list(site.setup)
    if setup:
        setup.append(f"export {SETUP_VARIABLE}=1")
    tasks = 1 if site.has_several_ranks else 2
    trial_site = replace(site, points_per_task=1, tasks_per_point=tasks, setup=setup)
    try:
        submitted = submit(study, folder, trial_site)
        say(f"{submitted} Waiting; Ctrl-C cancels them.")
        wait(folder, quiet=True)
    except RunError as error:
        status = str(error).partition("\nNext:")[0]  # the folder to continue is about to go
        message = f"the trial failed: {status}\n{_find_cause(status)}"
        raise RunError(message.strip()) from None
    finally:
        if folder.holds_study():
            cancel(folder)


def _find_cause(status: str) -> str:
    for sign, cause in _CAUSES.items():
        if sign in status:
            return cause
    return ""


def _judge_setup(folder: Folder, site: Site) -> str:
    lines = []
    for log in folder.logs.glob("*.log"):
        lines += log.read_text(errors="replace").splitlines()

    for number, line in enumerate(lines):
        if line.startswith(SETUP_FAILED):
            first = max(number - _LINES_OF_OUTPUT, 0)
            its_output = "\n".join(lines[first:number])
            complaint = line.removeprefix("hpcepi: ")
            raise RunError(f"{complaint}\n{its_output}\nCorrect setup in the profile.")
    if any(SETUP_ARRIVED in line for line in lines):
        return "setup runs, and what it exports reaches the task."
    if site.container:
        return "setup runs, but container_args keep what it exports out of the container."
    raise RunError("what setup exports does not reach the task. Look for a site's wrapper round srun that drops it.")


def _compare_bits(study: Study, folder: Folder) -> None:
    point = 0
    replicates = study.first_target(point)
    stored = Ledger(folder, study).excerpt({point: replicates}).read()
    from_cluster = stored.outcomes[point].T
    model = study.load_model()
    if notice := model.describe_wait():
        say(notice)
    blocks = Simulation(study, model).run_all(Range(point, 0, replicates))
    from_here = np.concatenate([block.outcomes for block in blocks])
    if not np.array_equal(from_here, from_cluster, equal_nan=True):
        raise RunError("the trial ran, but gave other bits than this machine. Install the same hpcepi in both places.")
