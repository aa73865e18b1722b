"""What `submit` would do, worked out without writing or sending anything."""

from dataclasses import dataclass, field

from hpcepi.engine.admission import check_can_grow, merge
from hpcepi.engine.progress import read_progress
from hpcepi.helpers.display import say
from hpcepi.launchers.jobs.claims import unclaimed_runs
from hpcepi.launchers.jobs.folder_jobs import FolderJobs, look_up_jobs, refuse_executors_jobs
from hpcepi.launchers.slurm import commands
from hpcepi.launchers.slurm.clusters import choose_cluster, named_clusters
from hpcepi.launchers.slurm.commands import NotKnown
from hpcepi.launchers.slurm.limits import Limits, read_limits
from hpcepi.launchers.slurm.planning import explain_departures, propose, tasks_that_fit
from hpcepi.launchers.slurm.scripts import Script
from hpcepi.launchers.slurm.site import Site
from hpcepi.store.folder import Folder
from hpcepi.store.overwrite import place_aside
from hpcepi.study.spec import Study


@dataclass(frozen=True)
class DryRun:
    description: str  # in words that follow "Would submit"
    scripts: list[Script]


@dataclass(frozen=True)
class _Destination:
    cluster: str  # empty for the local one
    limits: Limits = field(default_factory=Limits)


def dry_run(wanted: Study, folder: Folder, site: Site, *, afresh: bool = False) -> DryRun:
    """Works without SLURM too. `afresh` plans as for an empty folder."""
    looked_at = Folder(place_aside(folder)) if afresh else folder  # nothing is at that place yet
    jobs = look_up_jobs(looked_at)
    study = merge(wanted, looked_at)
    progress = read_progress(looked_at, study)
    if progress.missing:
        check_can_grow(progress.ledger)

    destination = _find_destination(study, jobs, site)
    missing = progress.missing if jobs.problem else unclaimed_runs(jobs, progress)
    if not missing and (jobs.will_be_gathered() or looked_at.is_gathered(study)):
        return DryRun("nothing, since all is finished or queued", scripts=[])

    refuse_executors_jobs(jobs)
    limits = destination.limits
    most_tasks = tasks_that_fit(limits, site)
    proposal = propose(study, looked_at, missing, site, array_size=limits.array_size, most_tasks=most_tasks)
    explain_departures(proposal, study, limits)
    description = proposal.describe(proposal.wants_gather_job(jobs.live_arrays))
    if destination.cluster:
        description += f", to the cluster {destination.cluster}"
    return DryRun(description, proposal.scripts(folder, jobs.live_arrays))


def _find_destination(study: Study, jobs: FolderJobs, site: Site) -> _Destination:
    """As SLURM tells it or, if SLURM cannot be asked, as far as the profile does."""
    problem = jobs.problem
    if commands.is_installed() and not problem:
        try:
            slurm = choose_cluster(study, jobs, site)
            return _Destination(slurm.cluster or "", read_limits(slurm, site))
        except NotKnown as error:
            problem = str(error)
    if problem:
        say(f"SLURM cannot be asked ({problem}), so this plan knows neither its caps nor what is queued.")
    return _Destination(",".join(named_clusters(site)))
