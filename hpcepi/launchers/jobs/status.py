"""How far a study is, and how its jobs stand. Looking changes nothing."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from hpcepi.engine.progress import Progress, read_progress
from hpcepi.launchers.jobs.claims import JudgedTask, judge_tasks, unclaimed_runs
from hpcepi.launchers.jobs.folder_jobs import FolderJobs, look_up_jobs
from hpcepi.launchers.jobs.job import by_age
from hpcepi.launchers.jobs.submissions import Submission, log_path, log_tail
from hpcepi.store.failures import Failure, open_failures
from hpcepi.store.fits import FitProgress, read_fit_progress
from hpcepi.store.folder import Folder

_STATES_ALWAYS_COUNTED = ("done", "running", "queued", "failed")


@dataclass(frozen=True)
class FailedJob:
    """A task or a gather job that ended before its work was done."""

    id: str
    state: str  # empty once SLURM has forgotten the job
    host: str  # empty if it is not known
    log: Path
    log_end: list[str]
    was_cancelled: bool = False  # by hpcepi


@dataclass(frozen=True)
class Status:
    progress: Progress
    fits: FitProgress | None
    is_gathered: bool
    failures: list[Failure]  # of the model
    tasks_by_state: dict[str, int]
    live_jobs: dict[str, str]  # for the id of each array or gather job, that it runs or why it waits
    failed_jobs: list[FailedJob]
    cluster: str | None  # of the newest submission
    scheduler_name: str
    slurm_problem: str  # why the scheduler cannot be asked, or empty
    next_command: str

    @property
    def complete_points(self) -> int:
        incomplete = {gap.point for gap in self.progress.missing}
        return len(self.progress.study.points) - len(incomplete)


def read_status(folder: Folder) -> Status:
    study = folder.read_study()
    jobs = look_up_jobs(folder)  # before the shards, so that a task that ends meanwhile does not seem to have failed
    progress = read_progress(folder, study)
    tasks = judge_tasks(jobs, progress)
    is_gathered = folder.is_gathered(study)
    failures = open_failures(progress.ledger)

    failed_jobs = _failed_tasks(folder, tasks)
    if not progress.missing and not is_gathered:
        failed_jobs += _failed_gather_job(jobs)
    return Status(
        progress=progress,
        fits=read_fit_progress(folder, study),
        is_gathered=is_gathered,
        failures=failures,
        tasks_by_state=_count_by_state(tasks),
        live_jobs=_describe_live_jobs(jobs),
        failed_jobs=failed_jobs,
        cluster=jobs.newest.cluster if jobs.newest else None,
        scheduler_name=jobs.scheduler_name,
        slurm_problem=jobs.problem,
        next_command=_next_command(progress, jobs, failures, is_gathered),
    )


def _count_by_state(tasks: list[JudgedTask]) -> dict[str, int]:
    counts = dict.fromkeys(_STATES_ALWAYS_COUNTED, 0)
    for judged in tasks:
        counts[judged.state] = counts.get(judged.state, 0) + 1
    return counts


def _describe_live_jobs(jobs: FolderJobs) -> dict[str, str]:
    states = {}
    for job in jobs.live:
        if job.is_waiting:
            states[job.parent] = job.describe_wait()
    for job in jobs.live:
        if not job.is_waiting:  # an array runs if any of its tasks does
            states[job.parent] = job.state.lower()
    for sent in jobs.sent:
        for twin in sent.twins():
            states[twin] = "a late copy of another, and will do nothing"
    oldest_first = sorted(states, key=by_age)
    return {job_id: states[job_id] for job_id in oldest_first}


def _failed_tasks(folder: Folder, tasks: list[JudgedTask]) -> list[FailedJob]:
    failed = []
    for judged in tasks:
        if judged.state != "failed":
            continue
        job = judged.task.job
        state = job.state if job else ""
        if judged.task.was_cancelled:
            state = "CANCELLED"
        host = job.host if job and job.has_started else ""
        log = log_path(folder, judged.task.id, judged.task.executor)
        failed.append(FailedJob(judged.task.id, state, host, log, log_tail(log), judged.task.was_cancelled))
    return failed


def _failed_gather_job(jobs: FolderJobs) -> list[FailedJob]:
    """For a study whose runs are all saved, but not gathered."""
    if jobs.gather_job is None or jobs.live or jobs.problem:
        return []
    log = log_path(jobs.folder, jobs.gather_job)
    return [FailedJob(jobs.gather_job, state="the gather job", host="", log=log, log_end=log_tail(log))]


def _next_command(progress: Progress, jobs: FolderJobs, failures: list[Failure], is_gathered: bool) -> str:
    folder = progress.folder
    if is_gathered:
        return f"hpcepi table {folder} --fit" if progress.study.fit else f"hpcepi table {folder}"
    if jobs.problem:  # anything else might do the work twice
        return f"hpcepi status {folder}"
    if jobs.find_stuck():
        return f"hpcepi cancel {folder}"
    failed_points = {failure.point for failure in failures}
    missing_points = {gap.point for gap in progress.missing}
    if failed_points and missing_points <= failed_points and progress.done and not jobs.live:
        return f"hpcepi gather {folder} --partial"
    if jobs.newest and (jobs.live or progress.missing):
        return _submit_command(folder, jobs.newest, only_waits=not unclaimed_runs(jobs, progress))
    if progress.missing:
        return f"hpcepi run {folder}"
    return f"hpcepi gather {folder}"


def _submit_command(folder: Folder, newest: Submission, *, only_waits: bool) -> str:
    """What goes on as the newest submission did. The command can wait for an executor's jobs, but send none."""
    if newest.executor and not (only_waits and newest.is_on_slurm):
        return f"hpcepi.submit({str(folder.path)!r}, executor=executor).wait()"
    command = f"hpcepi submit {folder}"
    if newest.site:
        command += f" --site {shlex.quote(newest.site)}"
    if only_waits:
        command += " --wait"
    return command
