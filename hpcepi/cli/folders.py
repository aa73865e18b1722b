"""The commands that look after a results folder."""

import json
import os
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

from hpcepi.api.running import describe_results
from hpcepi.engine.pool import WorkerPool
from hpcepi.engine.progress import Progress, verify_progress
from hpcepi.engine.progress import gather as gather_results
from hpcepi.engine.signals import Interrupted
from hpcepi.errors import counted
from hpcepi.helpers.display import say, warn
from hpcepi.launchers.jobs import waiting
from hpcepi.launchers.jobs.folder_jobs import require_no_jobs
from hpcepi.launchers.jobs.status import describe_status, read_status, status_as_json
from hpcepi.launchers.local import count_workers, local_launcher
from hpcepi.launchers.starter import find_starter
from hpcepi.results.archive import Archive
from hpcepi.results.run_warnings import all_warnings, status_warnings
from hpcepi.store.compact import compact, compact_searches
from hpcepi.store.folder import Folder


def status(arguments: Namespace) -> None:
    found = read_status(Folder(Path(arguments.folder)))
    warnings = status_warnings(found)
    warn(warnings)
    if arguments.json:
        print(json.dumps(status_as_json(found, warnings), indent=2))
    else:
        print(describe_status(found))


def cancel(arguments: Namespace) -> None:
    folder = Folder(Path(arguments.folder))
    cancelled = waiting.cancel(folder)
    if cancelled == 0:
        say(f"{folder.path} has no queued or running jobs.")
        return
    next_command = read_status(folder).next_command
    say(f"Cancelled {counted(cancelled, 'job')}. Finished work is kept.\nNext: {next_command}")


def gather(arguments: Namespace) -> None:
    folder = Folder(Path(arguments.folder))
    if "SLURM_JOB_ID" in os.environ:
        folder.await_study()
    study = folder.read_study()

    if arguments.workers is None and find_starter():
        workers = 1  # every rank gathers by itself, and they must not each take all cores
    else:
        workers = count_workers(arguments.workers, quiet=arguments.workers is None)
    claim = folder.claimed() if arguments.compact else nullcontext()  # merging deletes shards that others would read
    try:
        with claim, local_launcher(workers) as launcher, WorkerPool(launcher) as pool:
            if arguments.workers is not None and workers > 1:  # otherwise they start only if the work is worth it
                pool.start(workers)
            progress = verify_progress(folder, study, pool)
            if arguments.compact:
                progress = _compact(progress, pool)
            gather_results(progress, pool, partial=arguments.partial)
    except Interrupted as interruption:
        raise Interrupted(interruption.signal, "Nothing is lost. Repeat the command to gather.") from None

    if progress.missing:
        say(f"The results are partial: {progress.describe_missing()}")
    warn(all_warnings(Archive(folder.results)))
    say(describe_results(folder, study))


def _compact(before: Progress, pool: WorkerPool) -> Progress:
    """For a caller that has claimed the folder."""
    folder = before.folder
    require_no_jobs(folder)
    folder.remove_unfinished()
    if before.study.search:
        compact_searches(folder, before.study)
        say("Merged the shards of each search that is finished.")
        return before
    compact(before.ledger, pool.stop.check)
    after = verify_progress(folder, before.study, pool)
    shards_before = counted(len(before.ledger.shards), "shard")
    shards_after = len(after.ledger.shards)
    say(f"Merged {shards_before} into {shards_after:,}.")
    return after
