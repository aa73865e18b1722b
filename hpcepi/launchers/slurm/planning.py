"""What a submission will consist of: its cluster, its tasks and its arrays."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from hpcepi.errors import RunError, counted, listing
from hpcepi.launchers.slurm.commands import NotKnown, Refused
from hpcepi.launchers.slurm.division import divide
from hpcepi.launchers.slurm.limits import Limits
from hpcepi.launchers.slurm.queue import Queue
from hpcepi.launchers.slurm.scheduler import Slurm
from hpcepi.launchers.slurm.scripts import Script, Scripts
from hpcepi.launchers.slurm.sending import try_out
from hpcepi.launchers.slurm.site import Site
from hpcepi.launchers.slurm.submissions import Array, Submission, submission_numbers
from hpcepi.ranges import Range
from hpcepi.store.folder import Folder
from hpcepi.strategies.choice import strategy_of
from hpcepi.study.spec import FORMAT, Study

MOST_TASKS = 100_000


@dataclass(frozen=True)
class Proposal:
    submission: Submission  # which has no arrays yet
    arrays: list[Array]
    site: Site
    is_packed: bool  # into fewer tasks than the profile asks for

    def wants_gather_job(self, waited_for: list[str]) -> bool:
        """Tasks of several ranks gather by themselves, unless arrays that were sent earlier may outlast them."""
        return bool(waited_for) or not self.arrays or not self.site.has_several_ranks

    def describe(self, has_gather_job: bool) -> str:
        tasks = self.submission.tasks
        runs = counted(sum(gap.size for task in tasks for gap in task), "run")
        shape = f"{counted(len(tasks), 'task')} of {counted(self.site.ranks, 'rank')}"
        ending = "and a gather job" if has_gather_job else "of which the last to end gathers"
        return f"{runs} as {shape} in {counted(len(self.arrays), 'array')}, {ending}"

    def scripts(self, folder: Folder, waited_for: list[str]) -> list[Script]:
        """As they would be sent, with a name in place of each job id that only SLURM can give."""
        scripts, earlier, found = Scripts(folder, self.site, self.submission), list(waited_for), []
        for number, array in enumerate(self.arrays, 1):
            found.append(scripts.array(array.first_task, array.size, earlier[-1:] if self.site.max_running else []))
            earlier.append(f"ARRAY_{number}")
        return [*found, scripts.gather(earlier)] if self.wants_gather_job(waited_for) else found


def most_tasks(limits: Limits, site: Site) -> int:
    """At least one, since only sbatch can say for sure that there is no room."""
    if limits.room is None:
        return MOST_TASKS
    for_gather = 0 if site.has_several_ranks else 1
    return max(1, min(limits.room - for_gather, MOST_TASKS))


def propose(study: Study, folder: Folder, missing: list[Range], site: Site, array_size: int, most: int) -> Proposal:
    splits = 1 if strategy_of(study).has_later_stages else site.tasks_per_point
    tasks = divide(missing, site.points_per_task, splits, most)
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", str(site.sbatch.get("job-name") or study.name))[:40]
    submission = Submission(
        format=FORMAT,
        number=max(submission_numbers(folder), default=0) + 1,
        folder=str(folder.path.resolve()),
        job_name=f"{name}-{os.urandom(4).hex()}",
        site=site.source,
        tasks=tasks,
    )
    arrays = [Array("", first, min(array_size, len(tasks) - first)) for first in range(0, len(tasks), array_size)]
    is_packed = len(tasks) < len(divide(missing, site.points_per_task, splits, 2 * most))
    return Proposal(submission, arrays, site, is_packed)


def sample_script(study: Study, folder: Folder, site: Site) -> Script:
    """One task of one run, with which to ask SLURM about the profile."""
    proposal = propose(study, folder, [Range(0, 0, 1)], site, array_size=1, most=1)
    return proposal.scripts(folder, [])[0]


def named_clusters(site: Site) -> list[str]:
    """Those that the profile names or, failing that, the environment."""
    names = site.cluster or os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or ""
    return [name.strip() for name in names.split(",") if name.strip()]


def choose_cluster(study: Study, queue: Queue, site: Site) -> Slurm:
    """One cluster at a time, since a job cannot wait for a job on another."""
    names = named_clusters(site)
    if names == ["all"]:
        names = [row["cluster"] for row in Slurm().accounting("cluster", ["cluster"])]
    busy = next((sent.slurm for sent in queue.sent if sent.live), None)
    if busy and (not names or (busy.cluster or busy.settings.get("ClusterName")) in names):
        return busy
    if busy:
        raise RunError(
            f"{queue.folder.path} has jobs on {busy.cluster or 'the local cluster'}, and these would go to "
            f"{listing(names)}. Submit to the same cluster, or first use `hpcepi cancel {queue.folder}`."
        )
    if len(names) > 1:
        return _soonest(names, study, queue.folder, site)
    return Slurm(names[0] if names else None)


def _soonest(names: list[str], study: Study, folder: Folder, site: Site) -> Slurm:
    """As sbatch chooses among several."""
    script = sample_script(study, folder, replace(site, max_running=None))
    starts = {}
    for name in names:
        with suppress(Refused, NotKnown):
            starts[name] = try_out(Slurm(name), script)
    return Slurm(min(starts, key=starts.__getitem__, default=names[0]))
