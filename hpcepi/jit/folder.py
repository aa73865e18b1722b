"""The folder of the compile cache, and keeping it small."""

import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

MOST_BYTES = 256 * 2**20
MOST_ENTRIES = 2000  # clusters limit the number of files too

_IN_USE_SECONDS = 600
# $HPCEPI_CACHE may hold other things as well, which are never touched.
_ENTRY = re.compile(r".+-[0-9a-f]{32}\.(kernel|lock)|\..+\.kernel\.\w+\.unfinished|hpcepi_model_[0-9a-f]{24}")


@cache
def cache_folder() -> Path | None:
    """The first usable one of $HPCEPI_CACHE, the user's cache folder and a private temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or Path(os.environ.get("HOME", os.devnull), ".cache")
    chosen = Path(os.environ.get("HPCEPI_CACHE") or Path(user_cache, "hpcepi"))
    with suppress(OSError):
        chosen.mkdir(parents=True, exist_ok=True)
        if os.access(chosen, os.W_OK):
            return chosen
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"hpcepi-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # never load code that others could write
            return private
    return None


def mark_used(entry: Path) -> None:
    with suppress(OSError):
        if time.time() - entry.stat().st_mtime > _IN_USE_SECONDS / 2:  # so that a thousand ranks do not all write
            os.utime(entry)


def prune(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit the limits."""
    entries = []
    for entry in folder.glob("*"):
        if _ENTRY.fullmatch(entry.name):
            with suppress(OSError):  # another process prunes too
                entries.append((entry.stat().st_mtime, _size(entry), entry))
    kept_bytes = 0
    for count, (last_used, size, entry) in enumerate(sorted(entries, reverse=True), 1):
        kept_bytes += size
        is_surplus = kept_bytes > MOST_BYTES or count > MOST_ENTRIES
        if is_surplus and time.time() - last_used > _IN_USE_SECONDS:
            _delete(entry)


def _size(entry: Path) -> int:
    parts = entry.rglob("*") if entry.is_dir() else [entry]
    return sum(part.stat().st_size for part in parts)


def _delete(entry: Path) -> None:
    with suppress(OSError):
        if entry.is_dir():
            shutil.rmtree(entry)
        else:
            entry.unlink()
