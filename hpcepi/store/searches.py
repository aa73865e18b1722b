"""The runs of one search, in shards of its own.

A trial gets its number among the points of the results only once all searches have ended. So these shards number their
points as they come, and tell them apart by their marks.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from hpcepi.design.ranges import Range, subtract
from hpcepi.errors import RunError
from hpcepi.helpers.files import is_intact
from hpcepi.store.block import Block
from hpcepi.store.ledger import verify_shards
from hpcepi.store.runner import InThisProcess
from hpcepi.store.shard import FULL_BYTES, Header, Provenance, read_blocks, write_shard
from hpcepi.study.spec import Study


class TrialShards:
    """Its methods take a study whose points are some trials of this search. A damaged shard counts as absent."""

    def __init__(self, directory: Path, study: Study) -> None:
        self.directory = directory
        self._fingerprint = study.fingerprint()

    def _read_headers(self) -> dict[Path, Header]:
        headers = verify_shards(sorted(self.directory.glob("[!.]*.h5")), InThisProcess())
        return {path: one for path, one in headers.items() if one and one.fingerprint == self._fingerprint}

    def _list_held(self) -> dict[int, list[Range]]:
        """By mark, in order."""
        held = defaultdict(list)
        for header in self._read_headers().values():
            for mark, (_, start, stop) in zip(header.marks.tolist(), header.ranges.tolist(), strict=True):
                held[mark].append(Range(0, start, stop))
        return {mark: sorted(ranges) for mark, ranges in held.items()}

    def count_runs(self) -> int:
        everything = Range(0, 0, 2**62)
        return sum(
            everything.size - sum(gap.size for gap in subtract(everything, own)) for own in self._list_held().values()
        )

    def not_held(self, study: Study, ranges: Iterable[Range]) -> list[Range]:
        held = self._list_held()
        marks = Provenance.of(study).marks.tolist()
        return [gap for runs in ranges for gap in subtract(runs, held.get(marks[runs.point], []))]

    def write(self, study: Study, blocks: Iterable[Block], directory: Path | None = None) -> list[Path]:
        """Put these in as few new shards as will do, here or in another directory."""
        origin = Provenance.of(study)
        waiting: list[Block] = []
        size = 0
        paths = []
        for block in blocks:
            waiting.append(block)
            size += block.bytes
            if size >= FULL_BYTES:
                paths.append(write_shard(directory or self.directory, origin, waiting))
                waiting, size = [], 0
        if waiting:
            paths.append(write_shard(directory or self.directory, origin, waiting))
        return paths

    def read(self, study: Study, points: Iterable[int]) -> Iterator[Block]:
        """Yield what is held of these points, under their numbers in this study."""
        marks = Provenance.of(study).marks.tolist()
        by_mark = {marks[point]: point for point in points}
        for header in self._read_headers().values():
            for mark, block in zip(header.marks.tolist(), read_blocks(header, study.record.trajectories), strict=True):
                if mark in by_mark:
                    block.point = by_mark[mark]
                    yield block

    def compact(self, study: Study) -> None:
        """Keep only its points. The old shards go only once new ones hold all that they did."""
        old = self._read_headers()
        for merged in self.write(study, self.read(study, range(len(study.points)))):
            if not is_intact(merged):
                raise RunError(f"{merged} does not read back as it was written. Check the disk; no shard was lost.")
        for path in old:
            path.unlink()
