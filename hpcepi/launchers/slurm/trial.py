"""Try a site profile with real jobs, to find in a minute what would otherwise fail after hours in the queue."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from hpcepi.engine.simulation import Simulation
from hpcepi.errors import RunError, counted
from hpcepi.files import cannot_write
from hpcepi.launchers.slurm.commands import NotKnown, Refused
from hpcepi.launchers.slurm.limits import Limits, read_limits
from hpcepi.launchers.slurm.planning import choose_cluster, most_tasks, propose, sample_script
from hpcepi.launchers.slurm.queue import Queue
from hpcepi.launchers.slurm.scheduler import Job, Slurm
from hpcepi.launchers.slurm.scripts import SETUP_FAILED, Script
from hpcepi.launchers.slurm.sending import send
from hpcepi.launchers.slurm.site import Site
from hpcepi.launchers.slurm.submit import submit
from hpcepi.launchers.slurm.task import SETUP_ARRIVED, SETUP_VARIABLE
from hpcepi.launchers.slurm.waiting import cancel, wait
from hpcepi.notices import say
from hpcepi.ranges import Range
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Record, Study

_REPLICATES = 8
_MINUTES = "10"  # a short job slips into the gaps of a full cluster
_VERDICT_SECONDS = 10  # in which SLURM gives a new job its reason to wait
_OLDEST_SLURM = (22, 5)
_OF_SIZE = ("nodes", "ntasks", "ntasks-per-node", "time", "time-min")
_OF_DELAY = ("hold", "begin", "deadline", "mail-type")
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


def try_site(study: Study, destination: Folder, site: Site) -> Iterator[str]:
    """Yields each finding as it is made, and raises at the first that would stop the study."""
    home = next(path for path in destination.path.absolute().parents if path.exists())
    try:
        scratch = tempfile.TemporaryDirectory(prefix="hpcepi-check-", dir=home, ignore_cleanup_errors=True)
    except OSError as error:
        raise cannot_write(home, error) from None
    with scratch:  # beside the results rather than in /tmp, which the nodes do not share
        folder = Folder(Path(scratch.name))
        try:
            slurm = choose_cluster(study, Queue(folder), site)
            limits = read_limits(slurm, site)
        except NotKnown as error:
            raise NotKnown(f"SLURM cannot be asked ({error}). Check cluster in the profile, or try later.") from None
        sbatch = {option: value for option, value in site.sbatch.items() if option not in _OF_DELAY}
        site = replace(site, cluster=slurm.cluster, sbatch=sbatch)
        yield from _describe_cluster(slurm, limits)
        yield _describe_caps(study, folder, site, limits)

        if obstacle := _find_obstacle(slurm, study, folder, site):
            raise RunError(
                f"{obstacle}\n`sinfo`, `sacctmgr show qos` and `sacctmgr show assoc user=$USER` list the limits."
            )
        yield "SLURM takes a job of the profile's full size and time."
        small = _shrunk(site)
        is_allowed = not _find_obstacle(slurm, study, folder, small)  # a site may have a smallest size
        yield from _run_trial(study, folder, small if is_allowed else site)


def _describe_cluster(slurm: Slurm, limits: Limits) -> Iterator[str]:
    version = slurm.settings.get("SLURM_VERSION", "")
    chosen = {"account": limits.account, "QOS": limits.qos, "partition": limits.partition}
    under = "".join(f", {key} {value}" for key, value in chosen.items() if value)
    yield f"Jobs go to the cluster {slurm.cluster or slurm.settings.get('ClusterName')} (SLURM {version}){under}."
    release = tuple(int(part) for part in version.split(".")[:2] if part.isdigit())
    if release and release < _OLDEST_SLURM:
        yield "That is older than SLURM 22.05, the oldest that hpcepi is tested with."


def _whole(study: Study) -> list[Range]:
    return [Range(point, 0, study.first_target(point)) for point in range(len(study.points))]


def _describe_caps(study: Study, folder: Folder, site: Site, limits: Limits) -> str:
    proposal = propose(study, folder, _whole(study), site, limits.array_size, most_tasks(limits, site))
    tasks = proposal.describe(proposal.wants_gather_job([]))
    plan = f"The study would be packed: {tasks}." if proposal.is_packed else f"The study would be {tasks}."
    if (cap := limits.tightest) is None:
        return plan
    found = f"The tightest cap is {counted(cap.most, 'job')}, from {cap.owner}, with room for {limits.room:,} more."
    return f"{found} {plan}" if limits.room else found


def _find_obstacle(slurm: Slurm, study: Study, folder: Folder, site: Site) -> str:
    """Why jobs of this profile would never run, or nothing.

    `sbatch --test-only` passes a job that breaks a limit of its QOS, so an empty one is queued for a moment.
    """
    script = sample_script(study, folder, site)
    empty = replace(script, lines=["true"], directives=script.directives | {"output": "/dev/null"})
    try:
        job = _queue_briefly(slurm, empty, folder)
    except Refused as refusal:
        return f"SLURM would refuse this profile's jobs. {refusal}"
    if job and job.can_never_start:
        return f"SLURM would take this profile's jobs, but never start them: {job.reason}. So {job.remedy}."
    return ""


def _queue_briefly(slurm: Slurm, script: Script, folder: Folder) -> Job | None:
    accepted = send(slurm, script, folder)
    slurm = Slurm(accepted.cluster) if accepted.cluster else slurm
    try:
        deadline = time.monotonic() + _VERDICT_SECONDS
        while True:
            job = next(iter(slurm.jobs([script.job_name])), None)
            if not (job and job.is_waiting and job.reason == "None") or time.monotonic() > deadline:
                return job
            time.sleep(0.5)
    finally:
        slurm.cancel([accepted.job])
        deadline = time.monotonic() + _VERDICT_SECONDS
        while any(job.is_live for job in slurm.jobs([script.job_name])) and time.monotonic() < deadline:
            time.sleep(0.5)  # until then it counts towards caps


def _shrunk(site: Site) -> Site:
    """Two ranks if the profile uses MPI, on two nodes if it has several."""
    sbatch = {option: value for option, value in site.sbatch.items() if option not in _OF_SIZE}
    if not site.has_several_ranks and not site.mpi:
        return replace(site, time=_MINUTES, sbatch=sbatch)
    nodes = 1 if str(site.directives().get("nodes", 1)) == "1" else 2
    return replace(site, time=_MINUTES, sbatch=sbatch, nodes=nodes, tasks_per_node=2 // nodes)


def _run_trial(study: Study, folder: Folder, site: Site) -> Iterator[str]:
    """A few replicates of one point."""
    point = study.points.deterministic.index(False) if False in study.points.deterministic else 0
    small = msgspec.structs.replace(
        study, replicates=_REPLICATES, precision=None, record=Record(), points=study.points.take([point])
    )
    setup = [*site.setup, f"export {SETUP_VARIABLE}=1"] if site.setup else []
    splits = 1 if site.has_several_ranks else 2
    try:
        sent = submit(small, folder, replace(site, points_per_task=1, tasks_per_point=splits, setup=setup))
        say(f"{sent} Waiting; Ctrl-C cancels them.")
        wait(folder, quiet=True)
    except RunError as error:
        status = str(error).partition("\nNext:")[0]  # the folder to continue is about to go
        cause = next((cause for sign, cause in _CAUSES.items() if sign in status), "")
        raise RunError(f"the trial failed: {status}\n{cause}".strip()) from None
    finally:
        if folder.holds_study():
            cancel(folder)

    yield f"The nodes see {folder.path.parent}, and write there."
    if site.setup:
        yield _judge_setup(folder, site)
    theirs = Ledger(folder, small).excerpt({0: small.first_target(0)}).read().outcomes[0].T
    ours = Simulation(small, load_stored_model(small), 0).run(0, len(theirs)).outcomes
    if not np.array_equal(ours, theirs, equal_nan=True):
        raise RunError("the trial ran, but gave other bits than this machine. Install the same hpcepi in both places.")
    how = f"on {site.ranks} MPI ranks in one world" if site.has_several_ranks else "as one-rank tasks, without MPI"
    place = " in the container" if site.container else ""
    yield f"The profile works: a trial ran {how}{place}, with this machine's bits."


def _judge_setup(folder: Folder, site: Site) -> str:
    lines = [
        line for log in (folder.jobs / "logs").glob("*.log") for line in log.read_text(errors="replace").splitlines()
    ]
    for number, line in enumerate(lines):
        if line.startswith(SETUP_FAILED):
            its_output = "\n".join(lines[max(number - 2, 0) : number])
            raise RunError(f"{line.removeprefix('hpcepi: ')}\n{its_output}\nCorrect setup in the profile.")
    if any(SETUP_ARRIVED in line for line in lines):
        return "setup runs, and what it exports reaches the task."
    if site.container:
        return "setup runs, but container_args keep what it exports out of the container."
    raise RunError("what setup exports does not reach the task. Look for a site's wrapper round srun that drops it.")
