"""Whether a study may be gathered, and which of its runs belong in the results."""

import shutil

import numpy as np

from hpcepi.design.ranges import count_runs
from hpcepi.engine.progress import Progress
from hpcepi.errors import RunError, counted
from hpcepi.store.gather.assembly import write_results
from hpcepi.store.gather.declaration import Scope
from hpcepi.store.runner import WorkMapper


def gather(progress: Progress, runner: WorkMapper, *, partial: bool = False) -> None:
    """Write results.h5. If runs are missing, that needs `partial`, and never replaces results that hold more."""
    if progress.missing:
        _check_partial(progress, partial)
    scope = Scope(
        replicates=np.array(list(progress.targets.values())),
        missing_runs=count_runs(progress.missing),
        points_falling_short=progress.points_falling_short if progress.strategy.has_later_stages else None,
    )
    write_results(progress.ledger, scope, runner)
    if not progress.missing:
        shutil.rmtree(progress.folder.scratch, ignore_errors=True)


def _check_partial(progress: Progress, is_allowed: bool) -> None:
    folder = progress.folder
    if not is_allowed:
        raise RunError(
            f"{folder.path}: {progress.describe_missing()} Finish with `hpcepi run {folder}`, "
            f"or take what there is with `hpcepi gather {folder} --partial`."
        )
    earlier = folder.read_gathered()
    if earlier and earlier.runs > progress.done:
        raise RunError(
            f"{folder.results} holds {counted(earlier.runs, 'run')}, and the shards only {progress.done:,}. "
            "It is left as it is. To replace it with less, move it away first."
        )
