"""A status in sentences, or as the JSON of `status --json`."""

from typing import Any

from hpcepi.errors import counted
from hpcepi.launchers.jobs.status import FailedJob, Status
from hpcepi.store.failures import Failure
from hpcepi.store.fits import FitProgress

_MOST_OF_A_KIND = 3


def describe_status(status: Status) -> str:
    progress = status.progress
    lines = [_describe_progress(status)]
    if status.fits:
        lines.append(describe_fits(status.fits))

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
    if status.slurm_problem:
        reason = f"{status.scheduler_name} cannot be asked: {status.slurm_problem}"
        lines.append(f"The state of the jobs is unknown, since {reason}")

    lines.append(f"Next: {status.next_command}")
    return "\n".join(lines)


def _describe_progress(status: Status) -> str:
    progress = status.progress
    percent = 100 * progress.done // progress.total
    runs = counted(progress.total, "run")
    shards = counted(len(progress.ledger.shards), "shard")
    points = counted(len(progress.study.points), "point")
    return (
        f"{progress.study.name}: {progress.done:,} of {runs} are saved ({percent}%), in {shards}. "
        f"{status.complete_points:,} of {points} are complete."
    )


def describe_fits(fits: FitProgress) -> str:
    if fits.done == fits.total:
        return "The fit is finished." if fits.total == 1 else f"All {fits.total:,} fits are finished."
    if fits.total > 1:
        going = f" The next is at this stage: {fits.describe_stage()}." if fits.note else ""
        return f"{fits.done:,} of {fits.total:,} fits are finished.{going}"
    if not fits.note:
        return "No stage of the fit is saved yet."
    return f"The fit is about {fits.share_done:.0%} done. Its last saved stage was: {fits.describe_stage()}."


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
