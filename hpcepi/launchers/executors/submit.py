"""Mapping what is missing of a study over a user's executor, one task to each point or group of points."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import submitit

from hpcepi.engine.progress import read_progress
from hpcepi.errors import counted
from hpcepi.helpers.display import say
from hpcepi.launchers.executors.schedulers import remember
from hpcepi.launchers.executors.settings import UsersExecutor
from hpcepi.launchers.executors.task import RunPoints
from hpcepi.launchers.jobs.claims import unclaimed_runs
from hpcepi.launchers.jobs.folder_jobs import FolderJobs
from hpcepi.launchers.jobs.submissions import Array, Submission, points_of
from hpcepi.launchers.slurm.commands import NotKnown, Refused
from hpcepi.launchers.slurm.dispatch import withdraw_last_array
from hpcepi.launchers.slurm.environment import outside_any_job
from hpcepi.launchers.slurm.planning import PlannedSubmission, explain_departures, propose, tasks_that_fit
from hpcepi.launchers.slurm.scheduler import is_about_too_many
from hpcepi.launchers.slurm.submit import describe_so_far, look_at_new_jobs, storing_study, submit_missing
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study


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
        jobs = _map(users, submission.folder, [points_of(task) for task in tasks])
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


def _map(users: UsersExecutor, folder: str, points: list[list[int]]) -> list[submitit.Job[Any]]:
    environment = outside_any_job() if users.kind == "slurm" else nullcontext()
    with environment:
        return users.executor.map_array(RunPoints(), [folder] * len(points), points)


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
