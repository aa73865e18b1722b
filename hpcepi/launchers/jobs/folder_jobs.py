"""The jobs that were submitted from a folder, as their scheduler sees them now."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace

from hpcepi.errors import RunError
from hpcepi.helpers.polling import polls
from hpcepi.launchers.executors.schedulers import LocalScheduler, PluginScheduler
from hpcepi.launchers.jobs.job import Job
from hpcepi.launchers.jobs.submissions import Submission, own_submissions
from hpcepi.launchers.slurm.commands import NotKnown
from hpcepi.launchers.slurm.scheduler import Slurm
from hpcepi.store.folder import Folder

_SETTLING_SECONDS = 60


@dataclass
class Sent:
    """A submission, and its jobs as their scheduler sees them."""

    submission: Submission
    scheduler: Slurm | LocalScheduler | PluginScheduler
    jobs: list[Job] = field(default_factory=list)
    problem: str = ""  # why it could not be asked, if any of the jobs may be alive

    @property
    def live(self) -> list[Job]:
        return [job for job in self.jobs if job.is_live]

    @property
    def live_ids(self) -> set[str]:
        """Those by which the live jobs are cancelled. SLURM takes an array whole."""
        if self.submission.is_on_slurm:
            return {job.parent for job in self.live}
        return {job.id for job in self.live}

    def adopt_ids(self) -> None:
        """Take the ids that sbatch never told, or told wrongly, from the jobs that have the right names."""
        submission = self.submission
        if submission.format == 1:
            return
        for array in submission.arrays:
            if not array.is_given_up and not array.may_have_twin:
                name = submission.name_of_array(array.first_task)
                array.job = self._id_of(name, recorded=array.job)
        gather_job = self._id_of(submission.name_of_gather, recorded=submission.gather_job or "")
        submission.gather_job = gather_job or None

    def _id_of(self, name: str, recorded: str) -> str:
        ids = [job.parent for job in self.jobs if job.name == name]
        if not ids or recorded in ids:
            return recorded
        return min(ids, key=int)

    def twins(self) -> set[str]:
        """The ids of jobs that arrived after they had been given up and sent again."""
        if self.submission.format == 1 or self.submission.executor:
            return set()
        return self.live_ids - set(self.submission.job_ids)


@dataclass
class FolderJobs:
    """A folder's jobs at one moment, on whichever clusters they went to."""

    folder: Folder
    sent: list[Sent]  # oldest first

    @property
    def live(self) -> list[Job]:
        jobs = []
        for sent in self.sent:
            jobs += sent.live
        return jobs

    @property
    def live_arrays(self) -> list[str]:
        """The ids of those that went to a site, oldest first."""
        ids = set()
        for sent in self.sent:
            if not sent.submission.executor:
                ids |= {job.parent for job in sent.live if job.is_array_task}
        return sorted(ids, key=int)

    @property
    def is_on_slurm(self) -> bool:
        """Whether it is SLURM that has the jobs that matter."""
        return all(sent.submission.is_on_slurm for sent in self.sent if sent.live or sent.problem)

    @property
    def scheduler_name(self) -> str:
        return "SLURM" if self.is_on_slurm else "the executor"

    @property
    def newest(self) -> Submission | None:
        return self.sent[-1].submission if self.sent else None

    @property
    def gather_job(self) -> str | None:
        """The id of the newest submission's, if it has one."""
        return self.newest.gather_job if self.newest else None

    @property
    def problem(self) -> str:
        """Why SLURM cannot say whether some of the jobs are alive. It is empty if all is known."""
        for sent in self.sent:
            if sent.problem:
                return sent.problem
        return ""

    def will_be_gathered(self) -> bool:
        """Whether the live jobs end in a gather: by the newest gather job or else by the last task or `wait`."""
        if self.gather_job is None:
            return bool(self.live)
        return any(job.id == self.gather_job for job in self.live)

    def find_stuck(self) -> Job | None:
        """A job that can never start, if there is one."""
        for job in self.live:
            if job.can_never_start:
                return job
        return None

    def require_known(self, consequence: str) -> None:
        """Raise NotKnown, and tell the user the `consequence`, unless SLURM has answered for every job."""
        if self.problem:
            place = "where squeue works" if self.is_on_slurm else "that can see them"
            raise NotKnown(
                f"it is not known whether the jobs of {self.folder.path} have ended ({self.problem}), so "
                f"{consequence}. Try again later, on a machine {place}. If you are sure that they have "
                f"ended, rename {self.folder.jobs}."
            )

    def note_cancelled(self, before: "FolderJobs") -> None:
        """Remember which tasks were alive `before` they were cancelled, since a scheduler forgets that."""
        live_by_number = {sent.submission.number: sent.live for sent in before.sent}
        for sent in self.sent:
            sent.submission.cancelled += [job.id for job in live_by_number.get(sent.submission.number, [])]

    def tidy(self) -> None:
        """Cancel twins, and note what has been learnt.

        This rewrites the records, so the caller must have held the folder's lock since it looked the jobs up.
        """
        for sent in self.sent:
            if sent.problem:
                continue
            sent.scheduler.cancel(sent.twins())
            submission = sent.submission
            for array in submission.arrays:
                array.is_given_up = not array.job  # its work may now go to others
            if sent.live or not submission.has_ended:
                submission.has_ended = not sent.live
                with suppress(RunError):  # a read-only folder
                    submission.save(self.folder)


def look_up_jobs(folder: Folder, *, trusts_results: bool = True) -> FolderJobs:
    """Ask each cluster once. Where SLURM cannot say, the result's `problem` tells why, and nothing is raised.

    With `trusts_results`, complete results excuse SLURM's silence, since no job has work left to double.
    """
    all_sent = []
    by_cluster: dict[str | None, list[Sent]] = defaultdict(list)
    for submission in own_submissions(folder):
        sent = Sent(submission, _scheduler_of(submission))
        all_sent.append(sent)
        if submission.executor:
            _fill_in_executors_jobs(sent)
        else:
            by_cluster[submission.cluster].append(sent)
    for cluster, of_cluster in by_cluster.items():
        _fill_in_jobs(Slurm(cluster), of_cluster)

    found = FolderJobs(folder, all_sent)
    if found.problem and trusts_results and folder.is_gathered(folder.read_study()):
        for sent in all_sent:
            sent.problem = ""
    return found


def _scheduler_of(submission: Submission) -> Slurm | LocalScheduler | PluginScheduler:
    executor = submission.executor
    if executor is None or executor.kind == "slurm":
        return Slurm(submission.cluster)
    if executor.kind == "local":
        return LocalScheduler(executor)
    return PluginScheduler(executor)


def _fill_in_executors_jobs(sent: Sent) -> None:
    """They are found by their ids, since the executor names them. An id that has ended may go to another job."""
    submission = sent.submission
    ids = submission.job_ids if submission.is_on_slurm else submission.task_ids
    if not ids or submission.has_ended:
        return
    try:
        jobs = sent.scheduler.jobs_with_ids(ids)
    except NotKnown as error:
        sent.problem = str(error)
        return
    if jobs and not submission.job_name:
        submission.job_name = jobs[0].name
    own_jobs = [job for job in jobs if job.name == submission.job_name]
    sent.jobs = [replace(job, settings="the executor's settings") for job in own_jobs]


def _fill_in_jobs(slurm: Slurm, of_cluster: list[Sent]) -> None:
    all_names = set()
    for sent in of_cluster:
        all_names |= sent.submission.names
    try:
        jobs = slurm.jobs(all_names)
    except NotKnown as error:
        place = f"on the cluster {slurm.cluster}: " if slurm.cluster else ""
        for sent in of_cluster:
            if sent.submission.may_have_live_jobs:
                sent.problem = f"{place}{error}"
        return
    for sent in of_cluster:
        names = sent.submission.names
        sent.jobs = [job for job in jobs if job.name in names]
        sent.adopt_ids()


def look_up_settled_jobs(folder: Folder, passing_states: tuple[str, ...]) -> FolderJobs:
    """As `look_up_jobs`, once no job is in one of these states, or after a minute."""
    for _ in polls(_SETTLING_SECONDS):
        jobs = look_up_jobs(folder)
        if not any(job.state in passing_states for job in jobs.live):
            break
    return jobs


def require_no_jobs(folder: Folder, *, trusts_results: bool = True) -> None:
    """Refuse a folder in which jobs are at work, or may be. Only for a caller that has claimed it."""
    jobs = look_up_jobs(folder, trusts_results=trusts_results)
    _refuse_if_live(jobs)
    jobs.require_known("the folder is left as it is")
    jobs.tidy()


def refuse_live_jobs(folder: Folder) -> None:
    """Refuse only if jobs are known to be at work. Nothing is changed."""
    _refuse_if_live(look_up_jobs(folder))


def refuse_executors_jobs(jobs: FolderJobs) -> None:
    """Before jobs go to a site, whose gather job would not wait for those of an executor."""
    folder = jobs.folder
    if any(sent.live and sent.submission.executor for sent in jobs.sent):
        raise RunError(
            f"{folder.path} has jobs that an executor has sent, and a site's gather job would not wait for them. "
            f"Submit through the executor, or first use `hpcepi cancel {folder}`."
        )


def _refuse_if_live(jobs: FolderJobs) -> None:
    if jobs.live:
        folder = jobs.folder
        whose = "SLURM" if jobs.is_on_slurm else "an executor's"
        raise RunError(f"{whose} jobs are at work in {folder.path}. Wait for them, or use `hpcepi cancel {folder}`.")
