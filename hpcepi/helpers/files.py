"""Files that survive a kill, and locks that die with their process.

A file is whole or absent, and may be sealed with a checksum. Locks only save repeated work, so where the file system
has none the caller goes ahead.
"""

import errno
import fcntl
import hashlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcepi.errors import RunError
from hpcepi.helpers.polling import polls

SEAL_BYTES = 512  # the smallest user block that HDF5 allows
UNFINISHED = ".unfinished"

_SEAL_START = b"hpcepi sha256 "
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SECONDS_BETWEEN_TRIES = 0.05


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, then flush that file and rename it to `path`."""
    unique = os.urandom(6).hex()
    temporary = path.with_name(f".{path.name}.{unique}{UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def cannot_write(path: Path, error: OSError) -> RunError:
    """The error to show for a failed write, with the fix."""
    fix = "Make the folder writable, or choose another with -o,"
    if error.errno in _NO_ROOM:
        fix = "Free some space"
    reason = error.strerror or error
    return RunError(f"cannot write {path}: {reason}. {fix} and run again; finished work is kept.")


def write_whole(path: Path, *parts: bytes | memoryview) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(parts)


def write_sealed(path: Path, content: bytes | memoryview) -> None:
    """Write `content` behind a header that holds its checksum."""
    digest = hashlib.sha256(content)
    write_whole(path, _header(digest.hexdigest()), content)


def seal(path: Path) -> None:
    """Write the checksum into the room that a file has left for it at its start."""
    with path.open("rb+") as file:
        file.seek(SEAL_BYTES)
        digest = hashlib.file_digest(file, "sha256")
        file.seek(0)
        file.write(_header(digest.hexdigest()))


def is_intact(path: Path) -> bool:
    """Whether a sealed file still matches its checksum."""
    with path.open("rb") as file:
        header = file.read(SEAL_BYTES)
        digest = hashlib.file_digest(file, "sha256")
    return header == _header(digest.hexdigest())


def read_sealed(path: Path) -> bytes | None:
    """The content of a sealed file, or None if it is absent or damaged."""
    try:
        if not is_intact(path):
            return None
        return path.read_bytes()[SEAL_BYTES:]
    except OSError:
        return None


def read_end(path: Path, most_bytes: int) -> list[str]:
    """The lines in the last bytes of a file, such as a log."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - most_bytes, 0))
        return file.read().decode(errors="replace").splitlines()


def _header(digest: str) -> bytes:
    line = _SEAL_START + digest.encode() + b"\n"
    return line.ljust(SEAL_BYTES, b"\0")


@contextmanager
def locked(path: Path, patience: float = math.inf) -> Iterator[bool]:
    """Hold the lock at `path`. Yields False if another process still has it after `patience` seconds."""
    try:
        descriptor = _wait_for_lock(path, patience)
        is_free = descriptor is not None
    except OSError:  # the file system has no locks, or is read-only
        descriptor = None
        is_free = True
    try:
        yield is_free
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _wait_for_lock(path: Path, patience: float) -> int | None:
    """The descriptor that holds the lock, or None if the time ran out."""
    for _ in polls(patience, _SECONDS_BETWEEN_TRIES):
        # The file is opened anew for each try, since its last holder may have moved it away.
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
        except OSError:
            os.close(descriptor)
            raise
        else:
            return descriptor
    return None
