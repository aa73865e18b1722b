"""Files that survive a kill: whole or absent, checksummed, and locked where the file system can."""

import errno
import fcntl
import hashlib
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcepi.errors import InputError, RunError, suggest

SEAL_BYTES = 512  # the smallest user block that HDF5 allows
_SEAL = b"hpcepi sha256 "
UNFINISHED = ".unfinished"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, then flush that file and rename it to `path`."""
    temporary = path.with_name(f".{path.name}.{os.urandom(6).hex()}{UNFINISHED}")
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
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    fix = "Free some space" if full else "Make the folder writable, or choose another with -o,"
    return RunError(f"cannot write {path}: {error.strerror or error}. {fix} and run again; finished work is kept.")


def write_whole(path: Path, *parts: bytes | memoryview) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(parts)


def write_sealed(path: Path, content: bytes | memoryview) -> None:
    """Write `content` behind a header that holds its checksum."""
    write_whole(path, _seal(hashlib.sha256(content).hexdigest()), content)


def seal(path: Path) -> None:
    """Write the checksum into the room that a file has left for it at its start."""
    with path.open("rb+") as file:
        file.seek(SEAL_BYTES)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        file.seek(0)
        file.write(_seal(digest))


def is_intact(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(SEAL_BYTES) == _seal(hashlib.file_digest(file, "sha256").hexdigest())


def read_sealed(path: Path) -> bytes | None:
    """The content of a sealed file, or None if it is absent or damaged."""
    try:
        return path.read_bytes()[SEAL_BYTES:] if is_intact(path) else None
    except OSError:
        return None


def _seal(digest: str) -> bytes:
    return (_SEAL + digest.encode() + b"\n").ljust(SEAL_BYTES, b"\0")


@contextmanager
def locked(path: Path, patience: float = math.inf) -> Iterator[bool]:
    """Hold a lock that dies with the process. Yields False if another process still has it after `patience` seconds.

    Locks here only save repeated work, so where the file system has none the caller goes ahead.
    """
    descriptor, free = None, True
    try:
        deadline = time.monotonic() + patience
        while (descriptor := _try_lock(path)) is None and time.monotonic() < deadline:
            time.sleep(0.05)
        free = descriptor is not None
    except OSError:
        pass
    try:
        yield free
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _try_lock(path: Path) -> int | None:
    """The descriptor that holds the lock. The file is opened anew each time, since its last holder may move it away."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            return None
        raise
    return descriptor


def shipped_files(folder: str) -> dict[str, Path]:
    """By name, the TOML files of a folder that lies inside the package in a wheel and beside it in a checkout."""
    package = Path(__file__).parent
    home = package if (package / folder).is_dir() else package.parent
    return {path.stem: path for path in sorted((home / folder).glob("*.toml"), key=lambda path: path.stem)}


def find_file(name: str | os.PathLike[str], built_in: dict[str, Path], kind: str) -> Path:
    """The file at this path or, failing that, the shipped one of this name."""
    path, nearby = Path(name).expanduser(), []
    with suppress(OSError, ValueError):
        if path.exists() and not path.is_dir():
            return path
        nearby = [str(file) for file in path.parent.glob("*.toml")]
    if shipped := built_in.get(str(name).lower()):
        return shipped
    raise InputError(f"{name}: there is no such file or built-in {kind}. {suggest(str(name), [*built_in, *nearby])}")
