"""Which runs the shards of a folder hold. Shards are the only record of progress."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpcepi.design.ranges import Range, subtract
from hpcepi.errors import InputError
from hpcepi.helpers.files import cannot_write
from hpcepi.store.excerpt import Dimensions, Excerpt
from hpcepi.store.folder import Folder
from hpcepi.store.runner import Effort, InThisProcess, WorkMapper
from hpcepi.store.shard import Header, Piece, Provenance, Shard, VanishedShard, may_hold, read_header
from hpcepi.study.spec import Study

_SECONDS_A_SHARD = 0.0005
_SECONDS_A_BYTE = 1e-9
_SECONDS_A_BATCH = 0.01  # long enough for a message to be worth its cost


class Ledger:
    """Knows which runs are held, and where. It decides nothing: what is wanted is for a method to say.

    Making one verifies every shard that may hold `points`, which are all the study's by default. A replicate that two
    shards hold counts once.
    """

    def __init__(
        self, folder: Folder, study: Study, points: range | None = None, runner: WorkMapper | None = None
    ) -> None:
        self.folder = folder
        self.study = study
        self.points = range(len(study.points)) if points is None else points
        self.shards: dict[Path, Header] = {}  # those that hold only points of this study
        self.rejected: dict[Path, str] = {}  # with what is wrong with each
        self._pieces: dict[int, list[Piece]] = defaultdict(list)
        self._headers: dict[str, Header] = {}

        origin = Provenance.of(study)
        paths = sorted(folder.shards.glob("[!.]*.h5"), key=str)
        if len(self.points) != len(study.points):
            paths = [path for path in paths if may_hold(path, self.points)]
        for path, header in verify_shards(paths, runner or InThisProcess()).items():
            if header is None:
                self.rejected[path] = "is damaged"
            elif not header.comes_from(origin):
                self.rejected[path] = "comes from another study"
            else:
                self._enter(path, header)
        for point, pieces in self._pieces.items():
            if len(pieces) > 1:
                self._pieces[point] = _without_overlap(pieces)

    def _enter(self, path: Path, header: Header) -> None:
        self._headers[header.shard.file] = header
        is_of_newer_extension = header.points.max() >= len(self.study.points)
        if not is_of_newer_extension:
            self.shards[path] = header
        for piece in header.pieces():
            if piece.point in self.points:
                self._pieces[piece.point].append(piece)

    def pieces_of(self, point: int) -> list[Piece]:
        """What is held of this point, in order and without overlap."""
        return self._pieces.get(point, [])

    def header_of(self, piece: Piece) -> Header:
        return self._headers[piece.shard.file]

    def shards_by_file(self) -> dict[str, Shard]:
        """Every shard that a piece may lie in."""
        return {file: header.shard for file, header in self._headers.items()}

    def reach(self, point: int) -> int:
        """One more than the highest replicate that is held of this point, or 0."""
        pieces = self.pieces_of(point)
        return pieces[-1].stop if pieces else 0

    def not_held(self, ranges: Iterable[Range]) -> list[Range]:
        """The parts of these ranges that no shard holds."""
        gaps = []
        for wanted in ranges:
            gaps += subtract(wanted, self.pieces_of(wanted.point))
        return gaps

    def excerpt(self, replicates: dict[int, int]) -> Excerpt:
        """Where the first so many replicates of each of these points lie."""
        pieces = []
        for point, limit in replicates.items():
            for piece in self.pieces_of(point):
                if piece.stop <= limit:
                    pieces.append(piece)
                elif piece.start < limit:
                    pieces.append(piece.below(limit))
        return Excerpt(Dimensions.of(self.study), replicates, pieces)

    def set_aside(self) -> list[str]:
        """Move the rejected shards out of the way. Returns a message for each."""
        destination = self.folder.set_aside
        messages = []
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


def _without_overlap(pieces: list[Piece]) -> list[Piece]:
    in_order = sorted(pieces, key=lambda piece: (piece.start, -piece.stop))
    kept = []
    reached = 0
    for piece in in_order:
        if piece.stop <= reached:
            continue
        overlap = reached - piece.start
        if overlap > 0:
            piece = piece._replace(start=reached, row=piece.row + overlap)
        kept.append(piece)
        reached = piece.stop
    return kept


class _Version(NamedTuple):
    """A file as it is now. If any of these changes, it is verified again."""

    file: str
    inode: int
    size: int
    changed_at: int

    @property
    def seconds_to_verify(self) -> float:
        return _SECONDS_A_SHARD + _SECONDS_A_BYTE * self.size


# What the last call has found, since a command looks at its folder several times.
_verified: dict[_Version, Header | None] = {}


def verify_shards(paths: list[Path], runner: WorkMapper) -> dict[Path, Header | None]:
    """The header of each shard, or None if it is damaged. One that has vanished meanwhile is left out."""
    global _verified
    versions = {}
    for path in paths:
        with suppress(FileNotFoundError):  # merged or set aside this moment
            status = path.stat()
            versions[path] = _Version(str(path.absolute()), status.st_ino, status.st_size, status.st_ctime_ns)
    earlier = _verified
    found = {version: earlier[version] for version in versions.values() if version in earlier}

    new = [version for version in versions.values() if version not in found]
    batches = list(_in_batches(new))
    effort = Effort(calls=len(batches), seconds=sum(version.seconds_to_verify for version in new))
    for of_batch in runner.map(_verify_batch, batches, effort):
        found.update(of_batch)

    headers = {}
    for path, version in versions.items():
        with suppress(FileNotFoundError, VanishedShard):
            if version not in found:  # whatever kept a worker from reading it, this process has the last word
                found[version] = read_header(path)
            headers[path] = found[version]
    _verified = found
    return headers


def _in_batches(versions: list[_Version]) -> Iterator[list[_Version]]:
    batch = []
    seconds = 0.0
    for version in versions:
        batch.append(version)
        seconds += version.seconds_to_verify
        if seconds >= _SECONDS_A_BATCH:
            yield batch
            batch = []
            seconds = 0.0
    if batch:
        yield batch


def _verify_batch(batch: list[_Version]) -> dict[_Version, Header | None]:
    found = {}
    for version in batch:
        with suppress(OSError, InputError, VanishedShard):
            found[version] = read_header(Path(version.file))
    return found
