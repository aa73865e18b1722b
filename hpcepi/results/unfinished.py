"""The warnings of a study that is not gathered yet."""

import numpy as np

from hpcepi.results.run_warnings import imprecise_warnings, tally_warnings
from hpcepi.results.tally import Tally
from hpcepi.store.groups import in_groups
from hpcepi.store.ledger import Ledger


def shard_warnings(ledger: Ledger) -> list[str]:
    """As `results_warnings`, for the runs so far."""
    return [*tally_warnings(ledger.study, tally_shards(ledger)), *imprecise_warnings(ledger.study, ledger.imprecise)]


def tally_shards(ledger: Ledger) -> Tally:
    study = ledger.study
    tally = Tally.empty(np.arange(len(study.points)), study.layout.outcomes)
    reach = {
        point: min(target, ledger.pieces[point][-1].stop) if ledger.pieces.get(point) else 1
        for point, target in ledger.targets.items()
    }
    for group in in_groups(reach, study.values_per_replicate()):
        held = ledger.read(group)
        tally.add(slice(min(group), max(group) + 1), held.values, held.cut_off, held.finished.sum(axis=1))
    return tally
