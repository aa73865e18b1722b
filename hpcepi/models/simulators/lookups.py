"""Files that a function looks for and does without. If the study does not keep them, it gives other results unasked."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_EVENTS_WITH_PATHS = ("open", "glob.glob", "os.scandir", "os.listdir")
_WILDCARDS = "*?["


class Lookups:
    """It slows its process for good, so it is only for the first runs."""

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
