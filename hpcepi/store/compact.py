"""Merge a folder's small shards into few."""

from pathlib import Path

from hpcepi.errors import RunError
from hpcepi.files import is_intact
from hpcepi.store.ledger import Ledger
from hpcepi.store.shard import FULL_BYTES, Block, point_marks, read_blocks, write_shard


def compact(ledger: Ledger) -> None:
    """A shard is deleted only once a verified new one holds what it gave, so a kill leaves at worst duplicates."""
    study = ledger.study
    fingerprint, marks = study.fingerprint(), point_marks(study)
    needed = {(piece.shard, piece.entry) for pieces in ledger.pieces.values() for piece in pieces}
    sources: list[Path] = []
    blocks: list[Block] = []
    size = 0
    for number, shard in enumerate(ledger.shards, 1):
        read = enumerate(read_blocks(shard, study.record.trajectories))
        kept = [block for entry, block in read if (shard, entry) in needed]
        sources.append(shard)
        blocks += kept
        size += sum(block.bytes for block in kept)
        if size < FULL_BYTES and number < len(ledger.shards):
            continue
        if len(sources) > 1 or not blocks:
            blocks.sort(key=lambda block: (block.point, block.start))
            if blocks and not is_intact(merged := write_shard(ledger.folder.shards, fingerprint, marks, blocks)):
                raise RunError(f"{merged} does not read back as it was written. Check the disk; no shard was lost.")
            for source in sources:
                source.unlink(missing_ok=True)
        sources, blocks, size = [], [], 0
