"""How far a study is. Looking changes nothing."""

import shlex
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcepi.engine.progress import Progress, read_progress
from hpcepi.errors import counted
from hpcepi.launchers.slurm.queue import Queue, Task
from hpcepi.launchers.slurm.scheduler import Job
from hpcepi.launchers.slurm.submissions import log_path, log_tail
from hpcepi.store.failures import open_failures
from hpcepi.store.folder import Folder

_SHOWN = 3


@dataclass
class Status:
    progress: Progress
    is_gathered: bool
    next_command: str
    rest: dict[str, Any]


def status_as_json(status: Status, warnings: list[str]) -> dict[str, Any]:
    return status.rest | {"warnings": warnings}


def read_status(folder: Folder) -> Status:
    study = folder.read_study()
    queue = Queue(folder)  # before the shards, so that a task that ends meanwhile does not seem to have failed
    progress = read_progress(folder, study)
    tasks = queue.tasks(progress)
    missing, gathered = progress.missing, folder.is_gathered(study)
    rest = {
        "name": study.name,
        "done": progress.done,
        "total": progress.total,
        "points_done": len(study.points) - len({gap.point for gap in missing}),
        "points": len(study.points),
        "shards": len(progress.ledger.shards),
        "gathered": gathered,
        "points_at_max_replicates": progress.points_falling_short,
        "rejected_shards": {str(path): problem for path, problem in progress.ledger.rejected.items()},
        "failed_points": [
            {
                "point": failure.point,
                "replicate": failure.replicate,
                "message": failure.describe(study),
                "replay": failure.replay_command(folder),
            }
            for failure in open_failures(progress.ledger)
        ],
        "tasks": dict.fromkeys(("done", "running", "queued", "failed"), 0) | Counter(task.state for task in tasks),
        "cluster": queue.sent[-1].submission.cluster if queue.sent else None,
        "live_jobs": _live_jobs(queue),
        "failed_tasks": [_failed_task(folder, task) for task in tasks if task.state == "failed"]
        + ([] if missing or gathered else _failed_gather(queue)),
        "warnings": [],
        "slurm_error": queue.problem or None,
        "next": _next_command(progress, queue, gathered),
    }
    return Status(progress, gathered, _next_command(progress, queue, gathered), rest)


def describe_wait(job: Job) -> str:
    if job.can_never_start:
        return f"queued: {job.reason}, which it will never get past. Cancel it, and {job.remedy}"
    if job.reason == "BeginTime":
        return "queued: BeginTime, as for some minutes after a requeue. It starts by itself"
    return f"queued: {job.reason}"


def _live_jobs(queue: Queue) -> dict[str, str]:
    """For each array or gather job, that it runs or why it waits."""
    running_last = sorted(queue.live, key=lambda job: not job.is_waiting)
    states = {job.parent: describe_wait(job) if job.is_waiting else job.state.lower() for job in running_last}
    for sent in queue.sent:
        states |= dict.fromkeys(sent.twins(), "a late copy of another, and will do nothing")
    return dict(sorted(states.items(), key=lambda item: int(item[0])))


def _failed_task(folder: Folder, task: Task) -> dict[str, Any]:
    has_started = task.seen and task.seen.host not in ("", "n/a")
    return {
        "job": task.job,
        "state": task.seen.state if task.seen else "",
        "host": task.seen.host if task.seen and has_started else "",
        "log": str(log_path(folder, task.job)),
        "log_end": log_tail(folder, task.job),
    }


def _failed_gather(queue: Queue) -> list[dict[str, Any]]:
    job = queue.sent[-1].submission.gather_job if queue.sent else None
    if job is None or queue.live or queue.problem:
        return []
    return [_failed_task(queue.folder, Task(job, "failed", None)) | {"state": "the gather job"}]


def _next_command(progress: Progress, queue: Queue, gathered: bool) -> str:
    folder = progress.folder
    if gathered:
        return f"hpcepi table {folder}"
    if queue.problem:  # anything else might do the work twice
        return f"hpcepi status {folder}"
    if any(job.can_never_start for job in queue.live):
        return f"hpcepi cancel {folder}"
    if queue.sent and (queue.live or progress.missing):
        site = queue.sent[-1].submission.site
        submit = f"hpcepi submit {folder}" + (f" --site {shlex.quote(site)}" if site else "")
        return submit if queue.unclaimed(progress) else f"{submit} --wait"
    return f"hpcepi {'run' if progress.missing else 'gather'} {folder}"


def describe_status(found: Status) -> str:
    status = found.rest
    lines = [
        f"{status['name']}: {status['done']:,} of {counted(status['total'], 'run')} are saved "
        f"({100 * status['done'] // status['total']}%), in {counted(status['shards'], 'shard')}. "
        f"{status['points_done']:,} of {counted(status['points'], 'point')} are complete."
    ]
    lines += _first([f"{path} {problem}, and does not count." for path, problem in status["rejected_shards"].items()])
    lines += _first([f"{failure['message']}\n  See it: {failure['replay']}" for failure in status["failed_points"]])
    if any(status["tasks"].values()):
        lines.append("Tasks: " + ", ".join(f"{count:,} {state}" for state, count in status["tasks"].items()) + ".")
    lines += _first([f"Job {job} is {state}." for job, state in status["live_jobs"].items()])
    lines += _first([_describe_failed(task) for task in status["failed_tasks"]])
    if status["slurm_error"]:
        lines.append(f"The state of the jobs is unknown, since SLURM cannot be asked: {status['slurm_error']}")
    return "\n".join([*lines, f"Next: {status['next']}"])


def _describe_failed(task: dict[str, Any]) -> str:
    heading = f"Job {task['job']} ended before it was done" + f" ({task['state']})" * bool(task["state"])
    if task["state"] in ("FAILED", "") and not Path(task["log"]).exists():
        host = f"The host {task['host']}" if task["host"] else "If it started, its host"
        return f"{heading} (no log). {host} may not see this folder, which must be on a shared file system."
    if not task["log_end"]:
        return f"{heading} (no log)."
    return "\n    ".join([f"{heading}. The end of {task['log']}:", *task["log_end"]])


def _first(lines: list[str]) -> list[str]:
    return lines[:_SHOWN] + [f"And {len(lines) - _SHOWN:,} more, which --json lists."] * (len(lines) > _SHOWN)
