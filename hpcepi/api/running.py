"""A whole run as the leader sees it: open the folder, compute what is missing, and gather."""

import time

from hpcepi.api.request import Request, make_room
from hpcepi.design.ranges import Range
from hpcepi.engine.admission import (
    check_can_grow,
    check_memory,
    check_space,
    clear_outdated_runs,
    has_outdated_runs,
    merge,
)
from hpcepi.engine.agenda import Agenda
from hpcepi.engine.interface import Launcher
from hpcepi.engine.leader import compute
from hpcepi.engine.open_shard import OpenShard
from hpcepi.engine.pool import WorkerPool
from hpcepi.engine.progress import gather, verify_progress
from hpcepi.engine.signals import Interrupted
from hpcepi.errors import counted
from hpcepi.helpers.display import describe_bytes, describe_duration, say, warn
from hpcepi.launchers import host
from hpcepi.launchers.jobs.folder_jobs import require_no_jobs
from hpcepi.models.simulators.models import FunctionModel
from hpcepi.results.archive import Archive
from hpcepi.results.run_warnings import results_warnings
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study
from hpcepi.study.warnings import study_warnings


def run_study(request: Request, launcher: Launcher, *, quiet: bool, overwrite: bool) -> None:
    """Afterwards the request's folder holds a complete results.h5. If an error is raised, finished runs are kept."""
    folder = request.folder
    check_space(folder, request.study)
    check_memory(request.study, host.physical_memory())
    if overwrite:
        request = make_room(request)

    with folder.claimed(), WorkerPool(launcher) as pool:
        study = merge(request.study, folder)
        require_no_jobs(folder)
        folder.remove_unfinished()
        if has_outdated_runs(folder, study):
            clear_outdated_runs(folder, study)
        progress = verify_progress(folder, study, pool)
        if progress.missing:
            study = check_can_grow(progress.ledger)
        warn(study_warnings(study))
        is_new = not folder.holds_study() and not progress.done
        folder.write_study(study)
        first_runs = _keep_first_runs(request) if is_new else 0
        if first_runs:
            progress = verify_progress(folder, study, pool)

        agenda = Agenda(progress)
        searched_before = _count_runs_of_searches(folder, study)
        try:
            if agenda.missing or agenda.unfitted:
                compute(agenda, pool, quiet=quiet, done_before=progress.done, just_done=first_runs)
                progress = verify_progress(folder, study, pool)
            if agenda.ranges.done or not folder.is_gathered(study):
                gather(progress, pool)
        except Interrupted as interruption:
            advice = f"Finished work is saved. Continue with `hpcepi run {folder}`."
            raise Interrupted(interruption.signal, advice) from None
        warn(results_warnings(Archive(folder.results)))

    if not quiet:
        runs = (
            _count_runs_of_searches(folder, study) - searched_before
            if study.search
            else first_runs + agenda.ranges.done
        )
        duration = describe_duration(time.monotonic() - request.made_at)
        work = f"Ran {counted(runs, 'run')} in {duration}" if runs > 0 else "Nothing was left to run"
        say(f"{work}. {describe_results(folder, study)}")


def _count_runs_of_searches(folder: Folder, study: Study) -> int:
    """With those of any check that a raised budget has replaced."""
    stores = [FitFiles(folder, study, point).trials for point in range(len(study.points))] if study.search else []
    return sum(shards.count_runs() for shards in stores if shards)


def _keep_first_runs(request: Request) -> int:
    """Save the runs that a function has made while its study was read. Returns how many there are."""
    study = request.study
    if not request.first_runs.done or not study.is_plain or study.search:
        return 0
    from hpcepi.engine.simulation import Simulation  # loads numba

    model = study.load_model()
    assert isinstance(model, FunctionModel)
    simulation = Simulation(study, model)
    shard = OpenShard(request.folder, study)
    for (point, replicate), run in sorted(request.first_runs.done.items()):
        model.take_over(run)
        shard.add(next(simulation.run_all(Range(point, replicate, replicate + 1))))
    shard.close()
    return len(request.first_runs.done)


def describe_results(folder: Folder, study: Study) -> str:
    """Say where the results are, and the command to give next."""
    size = describe_bytes(folder.results.stat().st_size)
    next_command = f"report {folder}" if study.reference is None else f"compare {folder}"
    if study.fit:
        next_command = f"table {folder} --fit"
    if study.search:
        next_command = f"table {folder} --best"
    if study.forecast:
        next_command = f"report {folder}"
    return f"The results are in {folder.results} ({size}).\nNext: hpcepi {next_command}"
