"""The commands that look after a results folder."""

import json
import os
from argparse import Namespace
from pathlib import Path

from hpcepi.api.leading import describe_results, open_ledger
from hpcepi.engine.admission import require_no_jobs
from hpcepi.errors import counted
from hpcepi.launchers.status import describe_status, read_status
from hpcepi.notices import say, warn
from hpcepi.results.archive import Archive
from hpcepi.results.run_warnings import all_warnings
from hpcepi.store import gather as gathering
from hpcepi.store.compact import compact
from hpcepi.store.folder import Folder


def status(arguments: Namespace) -> None:
    folder = Folder(Path(arguments.folder))
    found = read_status(folder)
    warn(found["warnings"])
    print(json.dumps(found, indent=2) if arguments.json else describe_status(found))


def cancel(arguments: Namespace) -> None:
    from hpcepi.launchers.slurm import waiting

    folder = Folder(Path(arguments.folder))
    if count := waiting.cancel(folder):
        say(f"Cancelled {counted(count, 'job')}. Finished work is kept.\nNext: {read_status(folder)['next']}")
    else:
        say(f"{folder.path} has no queued or running jobs.")


def gather(arguments: Namespace) -> None:
    folder = Folder(Path(arguments.folder))
    if "SLURM_JOB_ID" in os.environ:
        folder.await_study()
    ledger = open_ledger(folder, folder.read_study())
    if arguments.compact:
        with folder.claimed():
            require_no_jobs(folder)
            compact(ledger)
        before, ledger = len(ledger.shards), open_ledger(folder, ledger.study)
        say(f"Merged {before:,} shards into {len(ledger.shards):,}.")
    gathering.gather(ledger, partial=arguments.partial)
    if missing := ledger.missing():
        say(f"The results are partial: {gathering.describe_missing(missing, ledger)}")
    warn(all_warnings(Archive(folder.results)))
    say(describe_results(folder, ledger.study))
