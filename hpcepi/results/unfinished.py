"""The warnings of a study that is not gathered yet."""

import numpy as np

from hpcepi.engine.progress import Progress
from hpcepi.results.run_counts import RunCounts
from hpcepi.results.run_warnings import run_count_warnings, shortfall_warnings
from hpcepi.store.excerpt import in_groups


def shard_warnings(progress: Progress) -> list[str]:
    """As `results_warnings`, for the runs so far."""
    study = progress.study
    of_runs = run_count_warnings(study, _count_runs_in_shards(progress))
    of_strategy = shortfall_warnings(study, progress.points_falling_short)
    return [*of_runs, *of_strategy]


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
