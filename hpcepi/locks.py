"""File locks that die with their process.

Locks here only save repeated work, so where the file system has none the caller goes ahead.
"""

import fcntl
import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SECONDS_BETWEEN_TRIES = 0.05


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
    deadline = time.monotonic() + patience
    descriptor = _try_lock(path)
    while descriptor is None and time.monotonic() < deadline:
        time.sleep(_SECONDS_BETWEEN_TRIES)
        descriptor = _try_lock(path)
    return descriptor


def _try_lock(path: Path) -> int | None:
    """The file is opened anew for each try, since its last holder may have moved it away."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    except OSError:
        os.close(descriptor)
        raise
    return descriptor
