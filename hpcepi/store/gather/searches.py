"""Gathering a study with [search]. Its trials become ordinary points, which are then gathered as any others."""

import tempfile
from pathlib import Path

import msgspec
import numpy as np

from hpcepi.errors import RunError
from hpcepi.helpers.files import cannot_write, locked
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.store.gather.assembly import write_results
from hpcepi.store.gather.declaration import Scope
from hpcepi.store.ledger import Ledger
from hpcepi.store.runner import WorkMapper
from hpcepi.study.searches import list_trials, with_trials
from hpcepi.study.spec import Study


def gather_searches(folder: Folder, study: Study, missing_runs: int, runner: WorkMapper) -> None:
    """A search that is not finished is left out."""
    files = [FitFiles(folder, study, point) for point in range(len(study.points))]
    findings = [outcome.findings if (outcome := own.read_outcome()) else None for own in files]
    trials = {point: list_trials(study, point, own) for point, own in enumerate(findings) if own}
    if not trials:
        raise RunError(
            f"no search in {folder.path} is finished, so there is nothing to gather. See `hpcepi status {folder}`."
        )
    whole = with_trials(study, trials)
    lineages = whole.points.lineages
    has_failed = [trial.has_failed for own in trials.values() for trial in own]
    scope = Scope(
        replicates=np.array([lineage.replicates for lineage in lineages]),
        missing_runs=missing_runs,
        points_falling_short=None,
        findings=msgspec.msgpack.encode(findings),
    )

    try:
        folder.scratch.mkdir(exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=folder.scratch, ignore_cleanup_errors=True)
    except OSError as error:
        raise cannot_write(folder.scratch, error) from None
    with locked(folder.gather_lock, patience=0), scratch:
        renumbered = Folder(Path(scratch.name))
        for search in trials:
            own = [point for point, one in enumerate(lineages) if one.search == search and not has_failed[point]]
            shards = files[search].trials
            assert shards
            shards.write(whole, shards.read(whole, own), renumbered.shards)
        write_results(Ledger(renumbered, whole, runner=runner), scope, runner)
        renumbered.results.replace(folder.results)
