"""The commands that take a study."""

from __future__ import annotations

import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcepi.cli import exit_status
from hpcepi.display import duration, size
from hpcepi.engine.messages import Hire, Job
from hpcepi.engine.signals import Stop
from hpcepi.errors import RunError, counted, located
from hpcepi.inputs.values import assignments
from hpcepi.launchers.host import usable_cores
from hpcepi.launchers.launch import launch
from hpcepi.launchers.mpi import Echo
from hpcepi.launchers.starter import check_ranks
from hpcepi.notices import say, warn

if TYPE_CHECKING:
    from hpcepi.study.reader import Overrides


def overrides(arguments: Namespace) -> Overrides:
    from hpcepi.study.reader import Overrides

    with located("--set"):
        return Overrides(arguments.replicates, arguments.seed, assignments(arguments.set))


def run(arguments: Namespace) -> int:
    def job(hire: Hire, stop: Stop) -> Path:
        from hpcepi.api.leading import run_study

        return run_study(
            arguments.study,
            arguments.output,
            overrides(arguments),
            hire,
            stop,
            quiet=False,
            overwrite=arguments.overwrite,
        )

    return _launch(job, arguments.workers, arguments.oversubscribe)


def task(arguments: Namespace) -> int:
    def job(hire: Hire, stop: Stop) -> Path:
        from hpcepi.launchers.slurm.task import run_task
        from hpcepi.store.folder import Folder

        return run_task(Folder(Path(arguments.folder)), arguments.submission, arguments.task, hire, stop)

    check_ranks(arguments.ranks)
    return _launch(job)


def _launch(job: Job, workers: str | None = None, oversubscribe: bool = False) -> int:
    try:
        launch(job, workers, oversubscribe)
    except Echo as echo:
        return exit_status(echo.args[0])
    return 0


def submit(arguments: Namespace) -> None:
    from hpcepi.api.leading import describe_results, resolve
    from hpcepi.engine.admission import check_can_overwrite, make_room, refuse_live_jobs
    from hpcepi.launchers.slurm import submit as slurm
    from hpcepi.launchers.slurm.queue import Queue
    from hpcepi.launchers.slurm.site import read_site
    from hpcepi.launchers.slurm.waiting import wait
    from hpcepi.results.archive import Archive
    from hpcepi.results.run_warnings import results_warnings
    from hpcepi.store.overwrite import place_aside
    from hpcepi.study.study_warnings import study_warnings

    site = read_site(arguments.site)
    study, folder = resolve(arguments.study, arguments.output, overrides(arguments))
    warn(study_warnings(study))
    if arguments.dry_run:
        moves = arguments.overwrite and check_can_overwrite(study, arguments.study, folder)
        if moves:
            refuse_live_jobs(Queue(folder))
        plan, scripts = slurm.dry_run(study, folder, site, afresh=moves)
        if moves:
            say(f"Would first move {folder.path} to {place_aside(folder)}.")
        print(f"# Would submit {plan}.")
        for script in scripts:
            print(f"\n# ---- {folder.jobs / script.name} ----\n{script.text()}", end="")
        return
    slurm.require_slurm(instead=f"hpcepi run {shlex.quote(arguments.study)}")
    if arguments.overwrite:
        make_room(study, arguments.study, folder)
    try:
        say(slurm.submit(study, folder, site))
    except KeyboardInterrupt:
        raise RunError(f"stopped by SIGINT. Jobs may be queued already; `hpcepi status {folder}` shows them.") from None
    except RunError as error:
        again = "\nLeave out --overwrite when you repeat it, or the folder moves again." if arguments.overwrite else ""
        raise RunError(f"{error}{again}") from None
    if not arguments.wait:
        say(f"Next: hpcepi status {folder}")
        return
    try:
        wait(folder)
    except KeyboardInterrupt:
        raise RunError(f"no longer waiting. The jobs go on; `hpcepi cancel {folder}` stops them.") from None
    warn(results_warnings(Archive(folder.results)))
    say(describe_results(folder, study))


def check(arguments: Namespace) -> None:
    from hpcepi.api.inspection import estimate
    from hpcepi.api.leading import resolve
    from hpcepi.launchers.slurm.site import read_site
    from hpcepi.study.study_warnings import study_warnings

    site = read_site(arguments.site)
    study, folder = resolve(arguments.study, arguments.output, overrides(arguments))
    warn(study_warnings(study))
    cost, cores = estimate(study), usable_cores()
    warn(cost.warnings)
    print(f"{arguments.study} is valid: {counted(cost.runs, 'run')} at {counted(len(study.points), 'point')}.")
    print(
        f"From a short trial, expect about {duration(cost.core_seconds)} on one core, "
        f"{duration(cost.core_seconds / cores)} on the {counted(cores, 'core')} here, and {size(cost.bytes)} of disk."
    )
    if study.precision:
        print(f"[precision] may raise that, up to {study.most_replicates() / study.replicates:,.0f} times.")
    if arguments.site:
        from hpcepi.launchers.slurm.submit import require_slurm
        from hpcepi.launchers.slurm.trial import try_site

        require_slurm(instead=f"hpcepi run {shlex.quote(arguments.study)}")
        for finding in try_site(study, folder, site):
            print(f"{arguments.site}: {finding}", flush=True)
