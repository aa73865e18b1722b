"""`check --site`: finding in a minute, with real jobs, what would otherwise fail after hours in the queue."""

import tempfile
import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from hpcepi.design.ranges import Range
from hpcepi.engine.progress import read_progress
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import RunError, counted
from hpcepi.helpers.display import say
from hpcepi.helpers.files import cannot_write
from hpcepi.helpers.polling import polls
from hpcepi.launchers.jobs.folder_jobs import look_up_jobs
from hpcepi.launchers.jobs.job import Job
from hpcepi.launchers.jobs.task import SETUP_ARRIVED, SETUP_VARIABLE
from hpcepi.launchers.jobs.waiting import cancel, wait
from hpcepi.launchers.slurm.clusters import choose_cluster
from hpcepi.launchers.slurm.commands import NotKnown, Refused
from hpcepi.launchers.slurm.dispatch import send
from hpcepi.launchers.slurm.limits import Limits, read_limits
from hpcepi.launchers.slurm.planning import propose, sample_script, tasks_that_fit
from hpcepi.launchers.slurm.scheduler import Slurm
from hpcepi.launchers.slurm.scripts import SETUP_FAILED, Script
from hpcepi.launchers.slurm.site import Site
from hpcepi.launchers.slurm.submit import submit
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.spec import Record, Study

_TRIAL_MINUTES = "10"  # a short job slips into the gaps of a full cluster
_VERDICT_SECONDS = 10  # in which SLURM gives a new job its reason to wait
_NAP_SECONDS = 0.5
_OLDEST_SLURM = (22, 5)
_OPTIONS_OF_SIZE = ("nodes", "ntasks", "ntasks-per-node", "time", "time-min")
_OPTIONS_OF_DELAY = ("hold", "begin", "deadline", "mail-type")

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


def check_site(study: Study, destination: Folder, site: Site) -> Iterator[str]:
    """Yields each finding as it is made, and raises RunError at the first that would stop the study."""
    with _scratch_beside(destination) as scratch:
        folder = Folder(Path(scratch))
        try:
            slurm = choose_cluster(study, look_up_jobs(folder), site)
            limits = read_limits(slurm, site)
        except NotKnown as error:
            raise NotKnown(f"SLURM cannot be asked ({error}). Check cluster in the profile, or try later.") from None
        site = _without_options(site, _OPTIONS_OF_DELAY)
        site = replace(site, cluster=slurm.cluster)
        yield from _describe_cluster(slurm, limits)
        yield _describe_caps(study, folder, site, limits)

        if obstacle := _find_obstacle(slurm, study, folder, site):
            raise RunError(
                f"{obstacle}\n`sinfo`, `sacctmgr show qos` and `sacctmgr show assoc user=$USER` list the limits."
            )
        yield "SLURM takes a job of the profile's full size and time."

        trial_site = _shrink_site(site)
        if _find_obstacle(slurm, study, folder, trial_site):  # a site may have a smallest size
            trial_site = site
        yield from _run_trial(study, folder, trial_site)


def _scratch_beside(destination: Folder) -> tempfile.TemporaryDirectory[str]:
    """Beside the results rather than in /tmp, which the nodes do not share."""
    home = destination.path.absolute().parent
    while not home.exists():
        home = home.parent
    try:
        return tempfile.TemporaryDirectory(prefix="hpcepi-check-", dir=home, ignore_cleanup_errors=True)
    except OSError as error:
        raise cannot_write(home, error) from None


def _without_options(site: Site, options: Collection[str]) -> Site:
    kept = {option: value for option, value in site.sbatch.items() if option not in options}
    return replace(site, sbatch=kept)


def _shrink_site(site: Site) -> Site:
    """A short job. It has two ranks if the profile uses MPI, on two nodes if it has several."""
    small = _without_options(site, _OPTIONS_OF_SIZE)
    small = replace(small, time=_TRIAL_MINUTES)
    if not site.has_several_ranks and not site.mpi:
        return small
    nodes = str(site.directives().get("nodes", 1))
    if nodes == "1":
        return replace(small, nodes=1, tasks_per_node=2)
    return replace(small, nodes=2, tasks_per_node=1)


def _describe_cluster(slurm: Slurm, limits: Limits) -> Iterator[str]:
    version = slurm.settings.get("SLURM_VERSION", "")
    sentence = f"Jobs go to the cluster {slurm.find_name()} (SLURM {version})"
    chosen = {"account": limits.account, "QOS": limits.qos, "partition": limits.partition}
    for kind, name in chosen.items():
        if name:
            sentence += f", {kind} {name}"
    yield f"{sentence}."

    year_and_month = version.split(".")[:2]
    release = tuple(int(part) for part in year_and_month if part.isdigit())
    if release and release < _OLDEST_SLURM:
        yield "That is older than SLURM 22.05, the oldest that hpcepi is tested with."


def _describe_caps(study: Study, folder: Folder, site: Site, limits: Limits) -> str:
    all_runs = read_progress(folder, study).missing  # since the folder is empty
    most_tasks = tasks_that_fit(limits, site)
    proposal = propose(study, folder, all_runs, site, array_size=limits.array_size, most_tasks=most_tasks)
    work = proposal.describe(proposal.wants_gather_job(earlier_arrays=[]))
    about_study = f"The study would be packed: {work}." if proposal.is_packed else f"The study would be {work}."

    cap = limits.tightest
    if cap is None:
        return about_study
    about_cap = f"The tightest cap is {counted(cap.most, 'job')}, from {cap.owner}, with room for {limits.room:,} more."
    if not limits.room:
        return about_cap
    return f"{about_cap} {about_study}"


def _find_obstacle(slurm: Slurm, study: Study, folder: Folder, site: Site) -> str:
    """Why jobs of this profile would never run, or nothing.

    `sbatch --test-only` passes a job that breaks a limit of its QOS, so an empty one is queued for a moment.
    """
    script = sample_script(study, folder, site)
    without_log = script.directives | {"output": "/dev/null"}
    empty_script = replace(script, setup=[], command="true", directives=without_log)
    try:
        job = _queue_briefly(slurm, empty_script, folder)
    except Refused as refusal:
        return f"SLURM would refuse this profile's jobs. {refusal}"
    if job and job.can_never_start:
        return f"SLURM would take this profile's jobs, but never start them: {job.reason}. So {job.remedy}."
    return ""


def _queue_briefly(slurm: Slurm, script: Script, folder: Folder) -> Job | None:
    """Returns the job as SLURM has judged it. It is cancelled whatever happens."""
    accepted = send(slurm, script, folder)
    if accepted.cluster:
        slurm = Slurm(accepted.cluster)
    try:
        return _await_verdict(slurm, script.job_name)
    finally:
        slurm.cancel([accepted.job])
        _await_end(slurm, script.job_name)  # until then it counts towards caps


def _await_verdict(slurm: Slurm, job_name: str) -> Job | None:
    for _ in polls(_VERDICT_SECONDS, _NAP_SECONDS):
        job = next(iter(slurm.jobs([job_name])), None)
        is_undecided = job and job.is_waiting and job.reason == "None"
        if not is_undecided:
            break
    return job


def _await_end(slurm: Slurm, job_name: str) -> None:
    deadline = time.monotonic() + _VERDICT_SECONDS
    while time.monotonic() < deadline:
        jobs = slurm.jobs([job_name])
        if not any(job.is_live for job in jobs):
            return
        time.sleep(_NAP_SECONDS)


def _run_trial(study: Study, folder: Folder, site: Site) -> Iterator[str]:
    """Submit a few replicates of one point, and compare them with the same runs made here. `folder` must be empty."""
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
    study = study.at(point)
    return msgspec.structs.replace(
        study,
        replicates=_REPLICATES_OF_SIMULATOR if study.kind.runs_apart else _REPLICATES,
        precision=None,
        fit=None,
        search=None,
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
