"""The warnings that go with a status, also of a study that is not gathered yet."""

import numpy as np

from hpcepi.engine.progress import Progress
from hpcepi.launchers.jobs.status import Status
from hpcepi.results.archive import Archive
from hpcepi.results.run_counts import RunCounts
from hpcepi.results.run_warnings import results_warnings, run_count_warnings
from hpcepi.store.excerpt import in_groups
from hpcepi.study.warnings import study_warnings


def _shard_warnings(progress: Progress) -> list[str]:
    """As `results_warnings`, for the runs so far."""
    study = progress.study
    of_runs = run_count_warnings(study, _count_runs_in_shards(progress))
    of_method = study.replicates_method.warnings(dict.fromkeys(progress.points_falling_short, True), study.points)
    return [*of_runs, *of_method]


def _count_runs_in_shards(progress: Progress) -> RunCounts:
    ledger = progress.ledger
    outcomes = progress.study.layout.outcomes
    replicates = {}
    for point, target in progress.targets.items():
        begun = min(target, ledger.reach(point))
        replicates[point] = max(begun, 1)

    run_counts = RunCounts.empty(np.arange(len(replicates)), outcomes)
    for group in in_groups(replicates, len(outcomes)):
        runs = ledger.excerpt(group).read()
        places = slice(min(group), max(group) + 1)
        run_counts.add(places, runs.outcomes, runs.cut_off, runs.finished.sum(axis=1))
    return run_counts


def status_warnings(found: Status) -> list[str]:
    progress = found.progress
    of_study = study_warnings(progress.study)
    if found.is_gathered:
        return of_study + results_warnings(Archive(progress.folder.results))
    return of_study + _shard_warnings(progress)
