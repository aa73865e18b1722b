"""Verifying many shards: on the workers if there are any, and each shard only once."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpcepi.errors import InputError
from hpcepi.store.runner import Effort, Runner
from hpcepi.store.shard import Header, VanishedShard, read_header

_SECONDS_A_SHARD = 0.0005
_SECONDS_A_BYTE = 1e-9
_SECONDS_A_BATCH = 0.01  # long enough for a message to be worth its cost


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


def verify_shards(paths: list[Path], runner: Runner) -> dict[Path, Header | None]:
    """The header of each shard, or None if it is damaged. One that has vanished meanwhile is left out."""
    global _verified
    versions = _current_versions(paths)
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


def _current_versions(paths: list[Path]) -> dict[Path, _Version]:
    versions = {}
    for path in paths:
        with suppress(FileNotFoundError):  # merged or set aside this moment
            status = path.stat()
            versions[path] = _Version(str(path.absolute()), status.st_ino, status.st_size, status.st_ctime_ns)
    return versions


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
