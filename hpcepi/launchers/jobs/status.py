"""How far a study is, and how its jobs stand, in sentences or as JSON. Looking changes nothing."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcepi.engine.progress import Progress, read_progress
from hpcepi.errors import counted
from hpcepi.launchers.jobs.claims import Task, judge_tasks, unclaimed_runs
from hpcepi.launchers.jobs.folder_jobs import FolderJobs, look_up_jobs
from hpcepi.launchers.jobs.submissions import Submission, log_path, log_tail
from hpcepi.store.failures import Failure, open_failures
from hpcepi.store.fits import FitProgress, read_fit_progress
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study

_MOST_OF_A_KIND = 3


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
    is_all_claimed: bool  # whether live tasks answer for all that is missing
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

    failed_jobs = [_failed_task(folder, task) for task in tasks["failed"]]
    if not progress.missing and not is_gathered:
        failed_jobs += _failed_gather_job(jobs)
    return Status(
        progress=progress,
        fits=read_fit_progress(folder, study),
        is_gathered=is_gathered,
        failures=failures,
        tasks_by_state={state: len(of_state) for state, of_state in tasks.items()},
        live_jobs=_describe_live_jobs(jobs),
        failed_jobs=failed_jobs,
        is_all_claimed=bool(jobs.live) and not unclaimed_runs(jobs, progress),
        cluster=jobs.newest.cluster if jobs.newest else None,
        scheduler_name=jobs.scheduler_name,
        slurm_problem=jobs.problem,
        next_command=_next_command(progress, jobs, failures, is_gathered),
    )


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
    # Ids sort as numbers, but those of other schedulers may hold letters.
    oldest_first = sorted(states, key=lambda job_id: (len(job_id), job_id))
    return {job_id: states[job_id] for job_id in oldest_first}


def _failed_task(folder: Folder, task: Task) -> FailedJob:
    job = task.job
    state = job.state if job else ""
    if task.was_cancelled:
        state = "CANCELLED"
    host = job.host if job and job.has_started else ""
    log = log_path(folder, task.id, task.executor)
    return FailedJob(task.id, state, host, log, log_tail(log), task.was_cancelled)


def _failed_gather_job(jobs: FolderJobs) -> list[FailedJob]:
    """For a study whose runs are all saved, but not gathered."""
    if jobs.gather_job is None or jobs.live or jobs.problem:
        return []
    log = log_path(jobs.folder, jobs.gather_job)
    return [FailedJob(jobs.gather_job, state="the gather job", host="", log=log, log_end=log_tail(log))]


def _next_command(progress: Progress, jobs: FolderJobs, failures: list[Failure], is_gathered: bool) -> str:
    folder = progress.folder
    if is_gathered:
        option = " --fit" if progress.study.fit else " --best" if progress.study.search else ""
        return f"hpcepi table {folder}{option}"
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


def describe_status(status: Status) -> str:
    progress = status.progress
    lines = [_describe_progress(status)]
    if status.fits:
        lines.append(describe_fits(status.fits, progress.study))

    rejected = progress.ledger.rejected
    lines += _first_few([f"{path} {problem}, and does not count." for path, problem in rejected.items()])
    lines += _first_few([_describe_failure(failure, status) for failure in status.failures])
    if status.failures:
        lines.append(
            "A model that has failed will fail again, unless the machine was to blame. Correct the study and run it "
            f"with --overwrite, or use the rest: hpcepi gather {progress.folder} --partial"
        )

    if any(status.tasks_by_state.values()):
        counts = [f"{count:,} {state}" for state, count in status.tasks_by_state.items()]
        lines.append(f"Tasks: {', '.join(counts)}.")
    lines += _first_few([f"Job {job_id} is {state}." for job_id, state in status.live_jobs.items()])
    if cancelled := sum(job.was_cancelled for job in status.failed_jobs):
        lines.append(f"Of those that count as failed, you have cancelled {cancelled:,}. Finished work is kept.")
    lines += _first_few([_describe_failed_job(job) for job in status.failed_jobs if not job.was_cancelled])
    if status.failed_jobs and status.is_all_claimed:
        lines.append("Other tasks take over what is left of that work, so nothing needs to be submitted again.")
    if status.slurm_problem:
        reason = f"{status.scheduler_name} cannot be asked: {status.slurm_problem}"
        lines.append(f"The state of the jobs is unknown, since {reason}")

    lines.append(f"Next: {status.next_command}")
    return "\n".join(lines)


def _describe_progress(status: Status) -> str:
    progress = status.progress
    percent = 100 * progress.done // progress.total
    runs = counted(progress.total, "run")
    if progress.study.search:
        about = "about " if progress.missing else ""
        return f"{progress.study.name}: {progress.done:,} of {about}{runs} are saved ({percent}%)."
    shards = counted(len(progress.ledger.shards), "shard")
    points = counted(len(progress.study.points), "point")
    return (
        f"{progress.study.name}: {progress.done:,} of {runs} are saved ({percent}%), in {shards}. "
        f"{status.complete_points:,} of {points} are complete."
    )


def describe_fits(fits: FitProgress, study: Study) -> str:
    one, several = ("search", "searches") if study.search else ("fit", "fits")
    if fits.done == fits.total:
        return f"The {one} is finished." if fits.total == 1 else f"All {fits.total:,} {several} are finished."
    if fits.total > 1:
        going = f" The next is at this stage: {fits.describe_stage()}." if fits.note else ""
        return f"{fits.done:,} of {fits.total:,} {several} are finished.{going}"
    if not fits.note:
        return f"No stage of the {one} is saved yet."
    return f"The {one} is about {fits.share_done:.0%} done. Its last saved stage was: {fits.describe_stage()}."


def _describe_failure(failure: Failure, status: Status) -> str:
    message = failure.describe(status.progress.study)
    replay = failure.replay_command(status.progress.folder, status.progress.study)
    return f"{message}\n  See it: {replay}"


def _describe_failed_job(job: FailedJob) -> str:
    heading = f"Job {job.id} ended before it was done"
    if job.state:
        heading += f" ({job.state})"
    if job.state in ("FAILED", "") and not job.log.exists():
        host = f"The host {job.host}" if job.host else "If it started, its host"
        return f"{heading} (no log). {host} may not see this folder, which must be on a shared file system."
    if not job.log_end:
        return f"{heading} (no log)."
    return "\n    ".join([f"{heading}. The end of {job.log}:", *job.log_end])


def _first_few(lines: list[str]) -> list[str]:
    shown = lines[:_MOST_OF_A_KIND]
    left_out = len(lines) - len(shown)
    if left_out:
        shown.append(f"And {left_out:,} more, which --json lists.")
    return shown


def status_as_json(status: Status, warnings: list[str]) -> dict[str, Any]:
    """Users' programs read these keys, so none may be renamed or dropped."""
    progress = status.progress
    return {
        "name": progress.study.name,
        "done": progress.done,
        "total": progress.total,
        "points_done": status.complete_points,
        "points": len(progress.study.points),
        "shards": len(progress.ledger.shards),
        "fits": status.fits._asdict() if status.fits else None,
        "gathered": status.is_gathered,
        "points_at_max_replicates": progress.points_falling_short,
        "rejected_shards": {str(path): problem for path, problem in progress.ledger.rejected.items()},
        "failed_points": [_failure_as_json(failure, status) for failure in status.failures],
        "tasks": status.tasks_by_state,
        "cluster": status.cluster,
        "live_jobs": status.live_jobs,
        "failed_tasks": [_failed_job_as_json(job) for job in status.failed_jobs],
        "warnings": warnings,
        "slurm_error": status.slurm_problem or None,
        "next": status.next_command,
    }


def _failure_as_json(failure: Failure, status: Status) -> dict[str, Any]:
    return {
        "point": failure.point,
        "replicate": failure.replicate,
        "message": failure.describe(status.progress.study),
        "replay": failure.replay_command(status.progress.folder, status.progress.study),
    }


def _failed_job_as_json(job: FailedJob) -> dict[str, Any]:
    return {"job": job.id, "state": job.state, "host": job.host, "log": str(job.log), "log_end": job.log_end}
