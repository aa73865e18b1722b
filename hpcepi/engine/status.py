"""How far a study is. Looking changes nothing."""

import shlex
from typing import Any

from hpcepi.engine.slurm.submissions import Queue, log_tail
from hpcepi.errors import RunError, counted
from hpcepi.store.archive import Archive
from hpcepi.store.failures import open_failures
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.store.warnings import results_warnings, shard_warnings
from hpcepi.study.warnings import study_warnings

_SHOWN = 3


def read_status(folder: Folder) -> dict[str, Any]:
    study = folder.read_study()
    try:  # before the shards, so that a task that ends meanwhile does not seem to have failed
        queue, unanswered = Queue(folder), None
    except RunError as error:
        queue, unanswered = None, str(error)
    ledger = Ledger(folder, study)
    tasks = queue.tasks(ledger) if queue else []
    missing, gathered = ledger.missing(), folder.is_gathered(study)
    return {
        "name": study.name,
        "done": ledger.done,
        "total": ledger.total,
        "points_done": len(study.points) - len({gap.point for gap in missing}),
        "points": len(study.points),
        "shards": len(ledger.shards),
        "gathered": gathered,
        "points_at_max_replicates": ledger.imprecise,
        "rejected_shards": {str(path): problem for path, problem in ledger.rejected.items()},
        "failed_points": [
            {
                "point": failure.point,
                "replicate": failure.replicate,
                "message": failure.describe(study),
                "replay": failure.replay_command(folder),
            }
            for failure in open_failures(ledger)
        ],
        "tasks": {
            state: sum(task.state == state for task in tasks) for state in ("done", "running", "queued", "failed")
        },
        "live_jobs": _live_jobs(queue) if queue else {},
        "failed_tasks": [_failed(folder, task.job, task.detail) for task in tasks if task.state == "failed"]
        + _failed_gather(folder, queue, bool(missing) or gathered),
        "warnings": study_warnings(study)
        + (results_warnings(Archive(folder.results)) if gathered else shard_warnings(ledger)),
        "slurm_error": unanswered,
        "next": _next_command(ledger, queue, gathered),
    }


def _live_jobs(queue: Queue) -> dict[str, str]:
    """For each array or gather job, that it runs or why it waits."""
    running_last = sorted(queue.live, key=lambda job: job.state != "PENDING")
    states = {
        job.id.partition("_")[0]: f"queued: {job.reason}" if job.state == "PENDING" else job.state.lower()
        for job in running_last
    }
    return dict(sorted(states.items(), key=lambda item: int(item[0])))


def _failed(folder: Folder, job: str, state: str) -> dict[str, Any]:
    log, end = log_tail(folder, job)
    return {"job": job, "state": state, "log": str(log), "log_end": end}


def _failed_gather(folder: Folder, queue: Queue | None, excused: bool) -> list[dict[str, Any]]:
    if excused or queue is None or queue.live or not queue.gather_jobs:
        return []
    return [_failed(folder, queue.gather_jobs[-1], "the gather job")]


def _next_command(ledger: Ledger, queue: Queue | None, gathered: bool) -> str:
    folder = ledger.folder
    if queue and queue.submissions and (queue.live or ledger.missing()):
        site = queue.submissions[-1].site
        submit = f"hpcepi submit {folder}" + (f" --site {shlex.quote(site)}" if site else "")
        return submit if queue.unclaimed(ledger) else f"{submit} --wait"
    return f"hpcepi {'table' if gathered else 'run' if ledger.missing() else 'gather'} {folder}"


def describe_status(status: dict[str, Any]) -> str:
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
        lines.append(f"The state of the jobs is unknown: {status['slurm_error']}")
    return "\n".join([*lines, f"Next: {status['next']}"])


def _describe_failed(task: dict[str, Any]) -> str:
    heading = f"Job {task['job']} ended before it was done" + f" ({task['state']})" * bool(task["state"])
    if not task["log_end"]:
        return f"{heading} (no log)."
    return "\n    ".join([f"{heading}. The end of {task['log']}:", *task["log_end"]])


def _first(lines: list[str]) -> list[str]:
    return lines[:_SHOWN] + [f"And {len(lines) - _SHOWN:,} more, which --json lists."] * (len(lines) > _SHOWN)
