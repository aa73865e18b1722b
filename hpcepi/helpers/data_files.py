"""Which data files a user's model reads while it is imported or tried."""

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

_SYSTEM_FOLDERS = (
    "/bin",
    "/dev",
    "/etc",
    "/proc",
    "/sys",
    "/usr/bin",
    "/usr/lib",
    "/usr/share",
    "~/.cache",
    "~/.config",
    "/System/Library",  # these three are of macOS
    "/Library/Frameworks",
    "~/Library/Caches",
)
_SUFFIXES_OF_CODE = (".py", ".pyc")
_FLAGS_FOR_WRITING = os.O_WRONLY | os.O_RDWR
_MODULE_THAT_RUNS_MODELS = "hpcepi.jit.modules"


@dataclass
class OpenedFiles:
    with_imports: bool = True  # whether those count that a module opens as it is imported
    read: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)

    def data_files(self) -> list[Path]:
        """Return those that were only read, unless they are code or belong to Python or the system."""
        only_read = sorted(self.read - self.written)
        return [path for path in only_read if path.suffix not in _SUFFIXES_OF_CODE and not is_installed(path)]


def is_installed(path: Path) -> bool:
    """Whether a file belongs to the system, to Python or to an installed package, and so is not the user's own."""
    return any(path.is_relative_to(folder) for folder in _installed_folders())


@cache
def _installed_folders() -> list[str]:
    of_python = [Path(os.__file__).parent, *site.getsitepackages(), site.getusersitepackages()]
    of_programs = [Path(sys.prefix, "bin"), Path(sys.base_prefix, "bin")]
    elsewhere = [folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))]
    folders: list[Any] = [*_SYSTEM_FOLDERS, *of_python, *of_programs, *elsewhere, Path(__file__).parent.parent]
    expanded = [os.path.expanduser(folder) for folder in folders]  # noqa: PTH111 - unlike Path's, it never raises
    return [*expanded, *map(os.path.realpath, expanded)]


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
def noting_opened_files(opened: OpenedFiles) -> Iterator[None]:
    """Collect the files which Python opens inside the `with` block."""
    _install_hook()
    token = _current_notes.set(opened)
    try:
        yield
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
    if is_descriptor or (not opened.with_imports and _is_importing_a_package()):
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
