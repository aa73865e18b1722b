"""Which data files a user's model reads while it is imported."""

import hashlib
import inspect
import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from hpcepi.jit.folder import cache_folder

_OF_THE_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share", "~/.cache", "~/.config")


@dataclass
class Opened:
    read: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)

    def digests(self) -> dict[Path, str]:
        """Of the files that were only read, apart from code and what belongs to Python or the system."""
        homes = [*_OF_THE_SYSTEM, *site.getsitepackages(), Path(os.__file__).parent, cache_folder() or os.devnull]
        found = {}
        for path in sorted(self.read - self.written):
            is_foreign = any(path.is_relative_to(os.path.expanduser(home)) for home in homes)  # noqa: PTH111 - it never raises
            if not is_foreign and path.suffix not in (".py", ".pyc") and (digest := digest_of(path)):
                found[path] = digest
        return found


def digest_of(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


_opened: ContextVar[Opened | None] = ContextVar("opened", default=None)


@contextmanager
def noting_opened_files() -> Iterator[Opened]:
    _listen()
    opened = Opened()
    token = _opened.set(opened)
    try:
        yield opened
    finally:
        _opened.reset(token)


@cache
def _listen() -> None:
    sys.addaudithook(_note)  # once, since a hook cannot be taken away


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (opened := _opened.get()) is None:
        return
    name, _, flags = arguments
    if isinstance(name, int) or _is_importing():
        return
    is_written = flags & (os.O_WRONLY | os.O_RDWR)
    (opened.written if is_written else opened.read).add(Path(os.fsdecode(name)).absolute())


def _is_importing() -> bool:
    """Whether a package that the model imports is what opens the file, as for its fonts or settings."""
    frame = inspect.currentframe()
    while frame and not frame.f_globals.get("__name__", "").startswith("hpcepi.jit.modules"):
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False
