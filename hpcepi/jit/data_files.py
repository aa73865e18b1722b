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

from hpcepi.jit.cache_folder import cache_folder

_SYSTEM_FOLDERS = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share", "~/.cache", "~/.config")
_SUFFIXES_OF_CODE = (".py", ".pyc")
_FLAGS_FOR_WRITING = os.O_WRONLY | os.O_RDWR
_MODULE_THAT_RUNS_MODELS = "hpcepi.jit.modules"


@dataclass
class OpenedFiles:
    read: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)

    def data_digests(self) -> dict[Path, str]:
        """Return the digest of each file that was only read, unless it is code or belongs to Python or the system."""
        other_folders = _folders_without_data()
        digests = {}
        for path in sorted(self.read - self.written):
            if path.suffix in _SUFFIXES_OF_CODE:
                continue
            if any(path.is_relative_to(folder) for folder in other_folders):
                continue
            if digest := digest_of_file(path):
                digests[path] = digest
        return digests


def _folders_without_data() -> list[str]:
    standard_library = Path(os.__file__).parent
    folders: list[str | Path] = [*_SYSTEM_FOLDERS, *site.getsitepackages(), standard_library]
    if compile_cache := cache_folder():
        folders.append(compile_cache)
    return [os.path.expanduser(folder) for folder in folders]  # noqa: PTH111 - unlike Path's, it never raises


def digest_of_file(path: Path) -> str | None:
    """Return the SHA-256 of a file, or None if it is no ordinary file or cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


# Where to note the files that are opened. It is None outside `noting_opened_files`.
_current_notes: ContextVar[OpenedFiles | None] = ContextVar("opened", default=None)


@contextmanager
def noting_opened_files() -> Iterator[OpenedFiles]:
    """Yield a record that collects the files which Python opens inside the `with` block."""
    _install_hook()
    opened = OpenedFiles()
    token = _current_notes.set(opened)
    try:
        yield opened
    finally:
        _current_notes.reset(token)


@cache
def _install_hook() -> None:
    sys.addaudithook(_note_if_opening)  # once, since a hook cannot be taken away


def _note_if_opening(event: str, arguments: tuple[Any, ...]) -> None:
    """Python calls this at every audit event. Those named "open" come before any file is opened."""
    if event != "open":
        return
    opened = _current_notes.get()
    if opened is None:
        return
    file, _mode, flags = arguments
    is_descriptor = isinstance(file, int)
    if is_descriptor or _is_importing_a_package():
        return
    path = Path(os.fsdecode(file)).absolute()
    if flags & _FLAGS_FOR_WRITING:
        opened.written.add(path)
    else:
        opened.read.add(path)


def _is_importing_a_package() -> bool:
    """Tell whether a package that the model imports is what opens the file, as for its fonts or settings.

    That is so if Python's importer is among the callers between here and the code that runs the model.
    """
    frame = inspect.currentframe()
    while frame is not None:
        module_name = frame.f_globals.get("__name__", "")
        if module_name.startswith(_MODULE_THAT_RUNS_MODELS):
            return False
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False
