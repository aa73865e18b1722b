"""Merging a folder's small shards into few."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from hpcepi.errors import RunError
from hpcepi.helpers.files import is_intact
from hpcepi.store.block import Block
from hpcepi.store.ledger import Ledger
from hpcepi.store.shard import FULL_BYTES, Header, Provenance, Shard, read_blocks, write_shard


@dataclass
class _Merger:
    """Shards that are to become one, and those of their blocks that are needed."""

    sources: list[Path] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    bytes: int = 0


def compact(ledger: Ledger, check_for_signal: Callable[[], None]) -> None:
    """A shard is deleted only once a verified new one holds what it gave, so a kill leaves at worst duplicates."""
    origin = Provenance.of(ledger.study)
    needed = _needed_blocks(ledger)
    merger = _Merger()
    for path, header in ledger.shards.items():
        check_for_signal()
        merger.sources.append(path)
        for block in _read_needed(header, needed, ledger.study.record.trajectories):
            merger.blocks.append(block)
            merger.bytes += block.bytes
        if merger.bytes >= FULL_BYTES:
            _merge(merger, ledger.folder.shards, origin)
            merger = _Merger()
    _merge(merger, ledger.folder.shards, origin)


def _needed_blocks(ledger: Ledger) -> set[tuple[Shard, int]]:
    """All but those whose every run another block holds too."""
    needed = set()
    for point in ledger.points:
        for piece in ledger.pieces_of(point):
            needed.add((piece.shard, piece.block))
    return needed


def _read_needed(header: Header, needed: set[tuple[Shard, int]], trajectories: int) -> list[Block]:
    blocks = read_blocks(header, trajectories)
    return [block for place, block in enumerate(blocks) if (header.shard, place) in needed]


def _merge(merger: _Merger, directory: Path, origin: Provenance) -> None:
    if len(merger.sources) == 1 and merger.blocks:
        return
    if merger.blocks:
        merger.blocks.sort(key=lambda block: (block.point, block.start))
        merged = write_shard(directory, origin, merger.blocks)
        if not is_intact(merged):
            raise RunError(f"{merged} does not read back as it was written. Check the disk; no shard was lost.")
    for source in merger.sources:
        source.unlink(missing_ok=True)
