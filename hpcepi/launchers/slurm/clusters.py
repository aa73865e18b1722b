"""Choosing the cluster that a folder's jobs go to."""

import os
from contextlib import suppress
from dataclasses import replace

from hpcepi.errors import RunError, listing
from hpcepi.launchers.jobs.folder_jobs import FolderJobs
from hpcepi.launchers.slurm.commands import NotKnown, Refused
from hpcepi.launchers.slurm.executor import expected_start
from hpcepi.launchers.slurm.planning import sample_script
from hpcepi.launchers.slurm.scheduler import Slurm
from hpcepi.launchers.slurm.site import Site
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study


def named_clusters(site: Site) -> list[str]:
    """Those that the profile names or, failing that, the environment."""
    from_environment = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")
    with_commas = site.cluster or from_environment
    names = [name.strip() for name in with_commas.split(",")]
    return [name for name in names if name]


def choose_cluster(study: Study, jobs: FolderJobs, site: Site) -> Slurm:
    """A folder uses one cluster at a time, since a job cannot wait for a job on another."""
    names = named_clusters(site)
    if names == ["all"]:
        rows = Slurm().accounting("cluster", ["cluster"])
        names = [row["cluster"] for row in rows]

    if in_use := _cluster_in_use(jobs):
        if not names or in_use.find_name() in names:
            return in_use
        raise RunError(
            f"{jobs.folder.path} has jobs on {in_use.cluster or 'the local cluster'}, and these would go to "
            f"{listing(names)}. Submit to the same cluster, or first use `hpcepi cancel {jobs.folder}`."
        )
    if not names:
        return Slurm()
    if len(names) == 1:
        return Slurm(names[0])
    return _soonest_to_start(names, study, jobs.folder, site)


def _cluster_in_use(jobs: FolderJobs) -> Slurm | None:
    for sent in jobs.sent:
        if sent.live and isinstance(sent.scheduler, Slurm):
            return sent.scheduler
    return None


def _soonest_to_start(names: list[str], study: Study, folder: Folder, site: Site) -> Slurm:
    """As sbatch chooses among several. If none would take the job, the first is left to say why."""
    script = sample_script(study, folder, replace(site, max_running=None))
    starts = {}
    for name in names:
        with suppress(Refused, NotKnown):
            starts[name] = expected_start(Slurm(name), script)
    soonest = min(starts, key=lambda name: starts[name], default=names[0])
    return Slurm(soonest)
