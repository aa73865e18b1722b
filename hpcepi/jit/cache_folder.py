"""The folder of the compile cache, and keeping it small."""

import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

MOST_BYTES = 256 * 2**20
MOST_ENTRIES = 2000  # clusters limit the number of files too

_IN_USE_SECONDS = 600  # an entry that was used this recently is never deleted
_RIGHTS_OF_OWNER = 0o700
_RIGHTS_OF_OTHERS = 0o077

# $HPCEPI_CACHE may hold other things as well, which are never touched.
_NAME_OF_AN_ENTRY = re.compile(
    r"""
    .+-[0-9a-f]{32}\.(kernel|lock)     # a compiled kernel, or its lock
    | \..+\.kernel\.\w+\.unfinished    # a kernel that was only partly written
    | hpcepi_model_[0-9a-f]{24}        # the folder with the copy of a user's model
    """,
    re.VERBOSE,
)


class _Entry(NamedTuple):
    last_used: float  # it comes first, so that entries sort by it
    size: int
    path: Path


@cache
def cache_folder() -> Path | None:
    """Return the folder of the cache, which is made if need be, or None if no folder can be written to.

    It is $HPCEPI_CACHE, or else hpcepi in the user's cache folder. If that one cannot be used, it is a private
    temporary folder.
    """
    folder = _preferred_folder()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"hpcepi-{os.getuid()}")
        folder.mkdir(mode=_RIGHTS_OF_OWNER, exist_ok=True)
        if _is_private(folder):  # never load code that others could write
            return folder
    return None


def _preferred_folder() -> Path:
    if chosen := os.environ.get("HPCEPI_CACHE"):
        return Path(chosen)
    if user_cache := os.environ.get("XDG_CACHE_HOME"):
        return Path(user_cache, "hpcepi")
    home = os.environ.get("HOME", os.devnull)  # without a home, a place where no folder can be made
    return Path(home, ".cache", "hpcepi")


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    is_ours = status.st_uid == os.getuid()
    return is_ours and not status.st_mode & _RIGHTS_OF_OTHERS


def mark_used(entry: Path) -> None:
    """Note that this file or folder is in use, so that `prune` keeps it."""
    with suppress(OSError):
        idle_seconds = time.time() - entry.stat().st_mtime
        if idle_seconds > _IN_USE_SECONDS / 2:  # so that a thousand ranks do not all write
            os.utime(entry)


def prune(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit the limits."""
    newest_first = sorted(_entries(folder), reverse=True)
    bytes_so_far = 0
    for count, entry in enumerate(newest_first, 1):
        bytes_so_far += entry.size
        is_surplus = bytes_so_far > MOST_BYTES or count > MOST_ENTRIES
        idle_seconds = time.time() - entry.last_used
        if is_surplus and idle_seconds > _IN_USE_SECONDS:
            _delete(entry.path)


def _entries(folder: Path) -> list[_Entry]:
    entries = []
    for path in folder.glob("*"):
        if _NAME_OF_AN_ENTRY.fullmatch(path.name):
            with suppress(OSError):  # another process prunes too
                last_used = path.stat().st_mtime
                entries.append(_Entry(last_used, _size(path), path))
    return entries


def _size(path: Path) -> int:
    if path.is_dir():
        return sum(part.stat().st_size for part in path.rglob("*"))
    return path.stat().st_size


def _delete(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
