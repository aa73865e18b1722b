"""The scratch folder in which a function runs. Whatever one run writes there is gone before the next."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcepi.models.simulators.spec import Simulator

# Everything is dated to this moment, in 2001. So any write shows, however coarse the file system's clock is.
_MARK_NANOSECONDS = 10**18
_CACHE_OF_PYTHON = "__pycache__"

_EVENTS_WITH_PATHS = ("open", "glob.glob", "os.scandir", "os.listdir")
_WILDCARDS = "*?["


class Scratch:
    """Make it when the files have been laid out below `root`, and call `settle` once the model is imported."""

    def __init__(self, simulator: Simulator, root: Path) -> None:
        assert simulator.origin
        self._root = root
        self._originals = Path(simulator.origin.root)
        self._made = set(simulator.origin.made)
        self._working_folder = ""
        self._folders: list[Path] = []
        self._links: dict[Path, Path] = {}
        self._files: dict[Path, bytes | None] = {}  # with its content, unless that is the original's
        self._modes: dict[Path, int] = {}
        self._marked: list[str] = []
        for path in self._entries():
            _mark(path)

    def settle(self) -> None:
        """Take the folder as it is now for the one that each run finds. The import may have written to it."""
        self._working_folder = os.getcwd()  # noqa: PTH109 - it is compared after each run, and must be quick
        for path in self._entries():
            if path.is_symlink():
                self._links[path] = path.readlink()
            elif path.is_dir():
                self._folders.append(path)
            elif path.is_file():
                is_original = _is_marked(path) and path.relative_to(self._root).as_posix() not in self._made
                self._files[path] = None if is_original else path.read_bytes()
                self._modes[path] = path.stat().st_mode
        self._marked = [str(path) for path in [*self._folders, *self._files]]
        self._mark_all()

    def is_changed(self) -> bool:
        try:
            has_moved = os.getcwd() != self._working_folder  # noqa: PTH109
        except OSError:
            return True
        return has_moved or not all(map(_is_marked, self._marked))

    def restore(self) -> None:
        for path in self._entries():
            if not self._is_as_it_was(path):
                _remove(path)
        for folder in self._folders:
            folder.mkdir(exist_ok=True)
        for link, target in self._links.items():
            if not link.is_symlink():
                link.symlink_to(target)
        for path, content in self._files.items():
            if not path.exists():
                original = self._originals / path.relative_to(self._root)
                path.write_bytes(original.read_bytes() if content is None else content)
                path.chmod(self._modes[path])
        os.chdir(self._working_folder)
        self._mark_all()

    def _is_as_it_was(self, path: Path) -> bool:
        if path.is_symlink():
            return self._links.get(path) == path.readlink()
        if path.is_dir():
            return path in self._folders
        return path in self._files and _is_marked(path)

    def _entries(self) -> list[Path]:
        """Each folder comes before what it holds. Links are not followed."""
        entries = [self._root]
        for folder, folders, files in os.walk(self._root):
            folders[:] = [name for name in folders if name != _CACHE_OF_PYTHON]
            entries += [Path(folder, name) for name in [*folders, *files]]
        return entries

    def _mark_all(self) -> None:
        for path in self._marked:
            _mark(Path(path))


def _mark(path: Path) -> None:
    if not path.is_symlink():
        os.utime(path, ns=(_MARK_NANOSECONDS, _MARK_NANOSECONDS))


def _is_marked(path: str | Path) -> bool:
    try:
        return os.lstat(path).st_mtime_ns == _MARK_NANOSECONDS
    except OSError:
        return False


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


class Lookups:
    """Files that a function looks for and does without. If the study does not keep them, its results change unasked.

    It slows its process for good, so it is only for the first runs.
    """

    def __init__(self) -> None:
        self._paths: set[Path] = set()  # some are patterns
        self._is_noting = False
        sys.addaudithook(self._note_event)

    def _note_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS_WITH_PATHS:
            self._note(arguments[0])
        elif event in ("pathlib.Path.glob", "pathlib.Path.rglob"):
            self._note(Path(arguments[0], arguments[1]))

    def _note(self, path: object) -> None:
        if self._is_noting and isinstance(path, str | bytes | os.PathLike):
            self._paths.add(Path(os.path.normpath(Path.cwd() / os.fsdecode(path))))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Python has no audit event for asking whether a file exists, so `os.stat` is wrapped meanwhile."""
        plain_stat = os.stat

        def stat(path: Any, **options: Any) -> os.stat_result:
            self._note(path)
            return plain_stat(path, **options)

        os.stat = stat
        self._is_noting = True
        try:
            yield
        finally:
            self._is_noting = False
            os.stat = plain_stat

    def missed(self, root: Path, original_root: Path) -> list[str]:
        """Return those below the original root that were looked for below `root`, and are not there even now."""
        missed = set()
        for path in self._paths:
            if not path.is_relative_to(root):
                continue
            for name in _matches(path.relative_to(root), original_root):
                if not os.path.lexists(root / name) and "__pycache__" not in name.parts:
                    missed.add(name.as_posix())
        return sorted(missed)


def has_wildcards(name: str) -> bool:
    return any(mark in name for mark in _WILDCARDS)


def _matches(name: Path, folder: Path) -> list[Path]:
    if os.path.lexists(folder / name):
        return [name]
    if not has_wildcards(str(name)):
        return []
    try:
        return [match.relative_to(folder) for match in folder.glob(str(name))]
    except (OSError, ValueError):  # it is no pattern after all
        return []
