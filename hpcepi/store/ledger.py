"""What the shards of a folder hold, and what is missing. Shards are the only record of progress."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcepi.arrays import starts
from hpcepi.errors import located
from hpcepi.files import cannot_write, is_intact
from hpcepi.store.folder import Folder
from hpcepi.store.groups import in_groups
from hpcepi.store.shard import may_hold, open_hdf5, point_marks
from hpcepi.study.precision import half_width, next_target
from hpcepi.study.spec import Precision, Study, check_format


class Range(NamedTuple):
    point: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Piece(NamedTuple):
    """Replicates of one point that are taken from one range of one shard."""

    start: int
    stop: int
    shard: Path
    entry: int  # the range's place in the shard
    row: int  # where `start` lies in the shard


@dataclass(frozen=True)
class Held:
    """The results of some points, with NaN where there are none."""

    values: np.ndarray  # point, column, replicate; the outcomes come before the recorded series
    derived: np.ndarray  # point, derived value
    finished: np.ndarray  # point, replicate
    cut_off: np.ndarray  # point, replicate; the day on which it was cut off, or 0


@dataclass(frozen=True)
class _Header:
    fingerprint: str
    ranges: np.ndarray
    marks: np.ndarray


@lru_cache(maxsize=100_000)
def _read_header(path: Path, *signs_of_change: int) -> _Header | None:
    if not is_intact(path):  # first, since HDF5 may crash on damaged bytes
        return None
    try:
        file = open_hdf5(path)
    except OSError:
        path.stat()  # one that has vanished is not damaged
        return None
    with file, located(str(path)):
        check_format(file.attrs["format"])
        return _Header(file.attrs["study"], file["ranges"][()], file["marks"][()])


def subtract(wanted: Range, held: Iterable[Sequence[int] | Piece]) -> Iterator[Range]:
    """What is left of `wanted` outside the (start, stop) pairs of `held`, which come in order."""
    start = wanted.start
    for span in held:
        if start < min(span[0], wanted.stop):
            yield Range(wanted.point, start, min(span[0], wanted.stop))
        start = max(start, span[1])
    if start < wanted.stop:
        yield Range(wanted.point, start, wanted.stop)


class Ledger:
    """Reads and verifies the shards that may hold `points`. A replicate that two shards hold counts once."""

    def __init__(self, folder: Folder, study: Study, points: range | None = None) -> None:
        self.folder, self.study = folder, study
        self.points = range(len(study.points)) if points is None else points
        self.shards: list[Path] = []
        self.rejected: dict[Path, str] = {}
        self.pieces: dict[int, list[Piece]] = defaultdict(list)
        self._scan()
        self.targets = {point: study.first_target(point) for point in self.points}
        self.imprecise: list[int] = []  # the points that reached max_replicates first
        if study.precision:
            self._follow_rounds(study.precision)

    def _follow_rounds(self, precision: Precision) -> None:
        """Take the decisions of [precision] again, as far as the shards reach."""
        for point, sample, held in self.deciding_values(self.points):
            target = self.targets[point]
            while target <= held and (following := next_target(precision, sample[:target])) > target:
                target = following
            self.targets[point] = target
            if target <= held and half_width(sample[:target]) > precision.half_width:
                self.imprecise.append(point)

    def deciding_values(self, points: Iterable[int]) -> Iterator[tuple[int, np.ndarray, int]]:
        """For each random point that has some: the values of the [precision] outcome, and how many come unbroken."""
        assert self.study.precision
        column, exact = self.study.layout.outcomes.index(self.study.precision.outcome), self.study.points.deterministic
        reach = {point: self.pieces[point][-1].stop for point in points if self.pieces.get(point) and not exact[point]}
        for group in in_groups(reach, self.study.values_per_replicate()):
            held = self.read(group)
            for j, (point, stop) in enumerate(group.items()):
                yield point, held.values[j, column, :stop].copy(), int(np.argmin(np.append(held.finished[j], False)))

    def _scan(self) -> None:
        fingerprint, marks = self.study.fingerprint(), point_marks(self.study)
        for path in sorted(self.folder.shards.glob("[!.]*.h5")):
            if not may_hold(path, self.points) and len(self.points) < len(marks):
                continue
            try:
                status = path.stat()
                header = _read_header(path, status.st_ino, status.st_size, status.st_ctime_ns)
            except FileNotFoundError:
                continue  # merged or set aside this moment
            if header is None:
                self.rejected[path] = "is damaged"
                continue
            known = header.ranges[:, 0] < len(marks)  # the rest are from an extension that is newer than `study`
            if header.fingerprint != fingerprint or (marks[header.ranges[known, 0]] != header.marks[known]).any():
                self.rejected[path] = "comes from another study"
                continue
            if known.all():
                self.shards.append(path)
            rows = starts(header.ranges[:, 2] - header.ranges[:, 1]).tolist()
            for entry, (point, start, stop) in enumerate(header.ranges.tolist()):
                if point in self.points:
                    self.pieces[point].append(Piece(start, stop, path, entry, rows[entry]))
        for point, pieces in self.pieces.items():
            if len(pieces) > 1:
                self.pieces[point] = list(_without_overlap(pieces))

    def set_aside(self) -> list[str]:
        """Move the rejected shards out of the way, and say so."""
        destination, messages = self.folder.path / "set-aside", []
        for path, problem in self.rejected.items():
            try:
                destination.mkdir(exist_ok=True)
                path.replace(destination / path.name)
            except FileNotFoundError:
                continue
            except OSError as error:
                raise cannot_write(destination, error) from None
            messages.append(f"{path} {problem}. It is now in {destination}, and what it held counts as missing.")
        self.rejected = {}
        return messages

    def missing(self, wanted: Iterable[Range] | None = None) -> list[Range]:
        ranges = (Range(point, 0, target) for point, target in self.targets.items()) if wanted is None else wanted
        return [gap for whole in ranges for gap in subtract(whole, self.pieces.get(whole.point, ()))]

    def widened(self, ranges: list[Range]) -> list[Range]:
        """A task's ranges or, where [precision] may have added rounds since, the whole of its points."""
        if self.study.precision is None:
            return ranges
        return [Range(point, 0, self.targets[point]) for point in dict.fromkeys(gap.point for gap in ranges)]

    @property
    def done(self) -> int:
        return self.total - sum(gap.size for gap in self.missing())

    @property
    def total(self) -> int:
        return sum(self.targets.values())

    def by_shard(self, limits: dict[int, int]) -> dict[Path, list[tuple[int, Piece]]]:
        """The pieces of these points, each cut off at the point's limit."""
        found: dict[Path, list[tuple[int, Piece]]] = defaultdict(list)
        for point, limit in limits.items():
            for piece in self.pieces.get(point, ()):
                if piece.start < limit:
                    found[piece.shard].append((point, piece if piece.stop <= limit else piece._replace(stop=limit)))
        return found

    def read(self, limits: dict[int, int]) -> Held:
        """What the shards hold of these points, each up to its limit."""
        layout, places, width = self.study.layout, {point: j for j, point in enumerate(limits)}, max(limits.values())
        held = Held(
            values=np.full((len(limits), self.study.values_per_replicate(), width), np.nan),
            derived=np.full((len(limits), len(layout.derived)), np.nan),
            finished=np.zeros((len(limits), width), bool),
            cut_off=np.zeros((len(limits), width), np.int32),
        )
        for shard, pieces in self.by_shard(limits).items():
            first = min(piece.row for _, piece in pieces)
            rows = slice(first, max(piece.row + piece.stop - piece.start for _, piece in pieces))
            with open_hdf5(shard) as file:
                parts = [(held.values[:, : len(layout.outcomes)], file["outcomes"][rows])]
                if self.study.record.days:
                    recorded = file["recorded"][rows].reshape(rows.stop - first, -1)
                    parts.append((held.values[:, len(layout.outcomes) :], recorded))
                if "cut_off" in file:
                    parts.append((held.cut_off, file["cut_off"][rows]))
                if layout.derived:
                    entries = [piece.entry for _, piece in pieces]
                    held.derived[[places[point] for point, _ in pieces]] = file["derived"][()][entries]
            for point, (start, stop, _, _, row) in pieces:
                held.finished[places[point], start:stop] = True
                for destination, part in parts:
                    destination[places[point], ..., start:stop] = part[row - first : row - first + stop - start].T
        return held


def _without_overlap(pieces: list[Piece]) -> Iterator[Piece]:
    reached = 0
    for piece in sorted(pieces, key=lambda piece: (piece.start, -piece.stop)):
        if piece.stop > reached:
            skipped = max(reached - piece.start, 0)
            yield piece._replace(start=piece.start + skipped, row=piece.row + skipped)
            reached = piece.stop
