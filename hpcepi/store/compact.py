"""Merging a folder's small shards into few."""

from collections.abc import Callable
from pathlib import Path

from hpcepi.errors import RunError
from hpcepi.helpers.files import is_intact
from hpcepi.store.block import Block
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.store.shard import FULL_BYTES, Provenance, read_blocks, write_shard
from hpcepi.study.searches import list_stored_trials, with_trials
from hpcepi.study.spec import Study


def compact(ledger: Ledger, check_for_signal: Callable[[], None]) -> None:
    """A shard is deleted only once a verified new one holds what it gave, so a kill leaves at worst duplicates."""
    origin = Provenance.of(ledger.study)
    # A block is needed unless other blocks hold all of its runs too.
    needed = {(piece.shard, piece.block) for point in ledger.points for piece in ledger.pieces_of(point)}
    sources: list[Path] = []
    blocks: list[Block] = []
    size = 0
    for path, header in ledger.shards.items():
        check_for_signal()
        sources.append(path)
        for place, block in enumerate(read_blocks(header, ledger.study.record.trajectories)):
            if (header.shard, place) in needed:
                blocks.append(block)
                size += block.bytes
        if size >= FULL_BYTES:
            _merge(sources, blocks, ledger.folder.shards, origin)
            sources = []
            blocks = []
            size = 0
    _merge(sources, blocks, ledger.folder.shards, origin)


def _merge(sources: list[Path], blocks: list[Block], directory: Path, origin: Provenance) -> None:
    """Replace the shards `sources` by one that holds these of their blocks."""
    if len(sources) == 1 and blocks:
        return
    if blocks:
        blocks.sort(key=lambda block: (block.point, block.start))
        merged = write_shard(directory, origin, blocks)
        if not is_intact(merged):
            raise RunError(f"{merged} does not read back as it was written. Check the disk; no shard was lost.")
    for source in sources:
        source.unlink(missing_ok=True)


def compact_searches(folder: Folder, study: Study) -> None:
    """Those that are finished. What their results do not hold, such as the check of a lower budget, is dropped."""
    for point in range(len(study.points)):
        files = FitFiles(folder, study, point)
        if files.trials and (outcome := files.read_outcome()) and outcome.findings:
            trials = list_stored_trials(study, point, outcome.findings)
            if trials:
                files.trials.compact(with_trials(study, {point: trials}))
