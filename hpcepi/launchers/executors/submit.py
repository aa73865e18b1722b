"""Mapping what is missing of a study over a user's executor, one task to each point or group of points.

None of the executor's settings is changed.
"""

import socket
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import submitit

from hpcepi.engine.progress import read_progress
from hpcepi.errors import InputError, counted, listing
from hpcepi.helpers.display import say
from hpcepi.launchers import host
from hpcepi.launchers.executors.schedulers import remember
from hpcepi.launchers.executors.task import RunPoints
from hpcepi.launchers.jobs.claims import unclaimed_runs
from hpcepi.launchers.jobs.folder_jobs import FolderJobs
from hpcepi.launchers.jobs.submissions import Array, ExecutorKind, ExecutorUsed, Submission, points_of
from hpcepi.launchers.slurm.clusters import named_clusters
from hpcepi.launchers.slurm.commands import NotKnown, Refused, outside_any_job
from hpcepi.launchers.slurm.dispatch import withdraw_last_array
from hpcepi.launchers.slurm.limits import Cap, Limits, read_limits
from hpcepi.launchers.slurm.planning import MOST_TASKS, PlannedSubmission, explain_departures, propose, tasks_that_fit
from hpcepi.launchers.slurm.scheduler import Slurm, is_about_too_many
from hpcepi.launchers.slurm.site import Site
from hpcepi.launchers.slurm.submit import describe_so_far, look_at_new_jobs, storing_study, submit_missing
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study

_SIGNAL_DELAY_OF_SUBMITIT = 90  # seconds
_LOCAL_TASKS_ON_FEW_CORES = 16
_PROCESSES_OF_A_LOCAL_TASK = 2  # its leader and a worker


@dataclass(frozen=True)
class UsersExecutor:
    executor: submitit.Executor  # never an AutoExecutor, but the one that it has chosen
    site: Site  # those of its settings that decide how the work is divided, and where it goes

    @property
    def kind(self) -> ExecutorKind:
        if isinstance(self.executor, submitit.SlurmExecutor):
            return "slurm"
        if isinstance(self.executor, submitit.LocalExecutor):
            return "local"
        return "plugin"

    @cached_property
    def slurm(self) -> Slurm:
        names = named_clusters(self.site)
        return Slurm(names[0] if names else None)

    def as_recorded(self) -> ExecutorUsed:
        job_class = self.executor.job_class
        return ExecutorUsed(
            kind=self.kind,
            job_class=f"{job_class.__module__}:{job_class.__qualname__}",
            folder=str(self.executor.folder),
            host=socket.gethostname(),
        )

    def read_limits(self, live_tasks: int) -> Limits:
        """submitit heeds none of them itself. Raises NotKnown if SLURM cannot be asked."""
        if self.kind == "slurm":
            return read_limits(self.slurm, self.site)
        if self.kind == "plugin":
            return Limits(array_size=MOST_TASKS)
        # A LocalExecutor has no queue: it starts every task at once.
        for_cores = max(host.usable_cores(), _LOCAL_TASKS_ON_FEW_CORES)
        for_memory = host.workers_that_fit(host.usable_memory()) // _PROCESSES_OF_A_LOCAL_TASK
        cap = Cap("this machine", most=max(1, min(for_cores, for_memory)), used=live_tasks)
        return Limits(array_size=1, caps=[cap])


def read_executor(given: object, points_per_task: int) -> UsersExecutor:
    if not isinstance(given, submitit.Executor):
        kind = f"the class {given.__name__}" if isinstance(given, type) else f"a {type(given).__name__}"
        raise InputError(
            f"executor: this is {kind}, and not one of submitit's executors. "
            'Give one such as submitit.AutoExecutor(folder="logs").'
        )
    executor = given._executor if isinstance(given, submitit.AutoExecutor) else given
    if not isinstance(executor, submitit.SlurmExecutor):
        return UsersExecutor(executor, Site(points_per_task=points_per_task))

    options = executor.parameters | (executor.parameters.get("additional_parameters") or {})
    _check_time_limit(options)
    site = Site(
        cluster=options.get("clusters") or options.get("cluster"),
        partition=options.get("partition"),
        account=options.get("account"),
        qos=options.get("qos"),
        points_per_task=points_per_task,
    )
    clusters = named_clusters(site)
    if len(clusters) > 1 or clusters == ["all"]:
        raise InputError(
            f"executor: its jobs may go to {listing(clusters)}, and submitit does not tell which cluster has taken "
            "them. Name one cluster, or use a site profile, which may name several."
        )
    return UsersExecutor(executor, site)


def _check_time_limit(options: dict[str, Any]) -> None:
    minutes = options.get("time")
    delay = options.get("signal_delay_s", _SIGNAL_DELAY_OF_SUBMITIT)
    if isinstance(minutes, int | float) and 0 < 60 * minutes <= delay:
        say(
            f"The executor's time limit of {minutes:g} min is no longer than its signal_delay_s of {delay} s, so SLURM "
            "tells each task to stop as soon as it starts. Raise the one, or lower the other."
        )


def submit(wanted: Study, folder: Folder, users: UsersExecutor) -> str:
    """Send what is neither finished nor still queued. Returns a sentence that says what that was."""
    return submit_missing(wanted, folder, partial(_submit_the_rest, users=users))


def _submit_the_rest(study: Study, jobs: FolderJobs, users: UsersExecutor) -> str:
    folder = jobs.folder
    try:
        limits = users.read_limits(live_tasks=len(jobs.live))
    except NotKnown as error:
        raise NotKnown(f"SLURM cannot be asked ({error}), so nothing is submitted. Try again later.") from None

    with storing_study(folder, study):
        unclaimed = unclaimed_runs(jobs, read_progress(folder, study))
        most_tasks = tasks_that_fit(limits, users.site, may_add_gather_job=False)
        proposal = propose(study, folder, unclaimed, users.site, array_size=limits.array_size, most_tasks=most_tasks)
        submission = proposal.submission
        submission.executor = users.as_recorded()
        submission.job_name = ""  # the executor's own, which is noted once SLURM has shown it
        submission.cluster = users.slurm.find_name() if users.kind == "slurm" else None
        submission.save(folder)  # even without tasks, it tells `wait` to gather
        for array in proposal.arrays:
            _send(array, submission, folder, users)

    look_at_new_jobs(folder)
    explain_departures(proposal, study, limits)
    _explain_parallelism(proposal, users)
    return _describe_submitted(submission, users)


def _send(array: Array, submission: Submission, folder: Folder, users: UsersExecutor) -> None:
    """The record is saved first, since the jobs look for it."""
    submission.arrays.append(array)
    submission.save(folder)
    tasks = submission.tasks[array.first_task : array.first_task + array.size]
    try:
        points = [points_of(task) for task in tasks]
        with outside_any_job() if users.kind == "slurm" else nullcontext():
            jobs = users.executor.map_array(RunPoints(), [submission.folder] * len(points), points)
    except Exception as error:  # a plugin may raise anything
        withdraw_last_array(submission, folder)
        complaint = str(error).strip()
        fix = "Raise points_per_task" if is_about_too_many(complaint) else "Correct its settings"
        raise Refused(
            f"the executor could not submit: {complaint}\n{describe_so_far(submission)} {fix}, and the same call "
            "sends the rest."
        ) from error

    assert submission.executor
    remember(submission.executor, jobs)
    array.task_ids = [job.job_id for job in jobs]
    array.job = array.task_ids[0].partition("_")[0] if users.kind == "slurm" else array.task_ids[0]
    submission.save(folder)


def _explain_parallelism(proposal: PlannedSubmission, users: UsersExecutor) -> None:
    most = users.executor.parameters.get("array_parallelism")
    arrays = proposal.arrays
    if users.kind == "slurm" and most and len(arrays) > 1:
        say(
            f"An array on this cluster holds {counted(arrays[0].size, 'task')}, so there are {len(arrays):,} arrays, "
            f"and array_parallelism = {most} holds for each by itself. Raise points_per_task to get one array."
        )


def _describe_submitted(submission: Submission, users: UsersExecutor) -> str:
    if not submission.tasks:
        return "Nothing is left to submit. wait() gathers the results."
    runs = counted(submission.count_runs(), "run")
    tasks = counted(len(submission.tasks), "task")
    executor = type(users.executor).__name__
    sentence = f"Submitted {runs} as {tasks} through {executor}."
    if users.kind != "slurm":  # which has an id for each task
        return sentence
    return f"{sentence} Job ids: {', '.join(submission.job_ids)}."
