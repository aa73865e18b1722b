"""Modules made from text: generated kernels, and the stored copy of a user's Python model."""

import hashlib
import linecache
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from hpcepi.errors import RunError
from hpcepi.files import write_whole
from hpcepi.jit.data_files import digest_of, noting_opened_files
from hpcepi.jit.folder import cache_folder, mark_used, prune


@dataclass(frozen=True)
class UserModule:
    module: ModuleType
    working_folder: Path
    files: dict[Path, str]  # the digest of each data file that it read

    @property
    def data(self) -> dict[str, str]:
        """The digests by file name, which holds on another machine too."""
        found: dict[str, str] = {}
        for path, digest in self.files.items():
            found[path.name] = found.get(path.name, "") + digest
        return found

    def is_current(self) -> bool:
        if self.files and self.working_folder != Path.cwd():
            return False
        return all(digest_of(path) == digest for path, digest in self.files.items())


_imported: dict[str, UserModule] = {}


def generated_module(source: str, file_name: str, names: Mapping[str, object]) -> ModuleType:
    """Code of our own, which may use `names`."""
    name = _name_after(source)
    return sys.modules.get(name) or _execute(name, source, _place(name, file_name), names)


def user_module(source: str, file_name: str, data: Mapping[str, str]) -> UserModule:
    """A user's model, imported anew if its data files have changed since this process last did so.

    It gets a real file, as numba's own cache needs. That cache knows nothing of data, so `data` is part of the path.
    """
    name = _name_after(source + "".join(data.values()))
    if name in _imported and _imported[name].is_current():
        return _imported[name]
    path = _place(name, file_name)
    if folder := cache_folder():
        if not path.exists():
            with suppress(RunError):
                write_whole(path, source.encode())
            prune(folder)
        mark_used(path.parent)
    with noting_opened_files() as opened:
        module = _execute(name, source, path, {})
    _imported[name] = UserModule(module, Path.cwd(), opened.digests())
    return _imported[name]


def _name_after(content: str) -> str:
    """So that a cached kernel can never belong to other text."""
    return f"hpcepi_model_{hashlib.sha256(content.encode()).hexdigest()[:24]}"


def _place(name: str, file_name: str) -> Path:
    return (cache_folder() or Path("/")) / name / Path(file_name).name


def _execute(name: str, source: str, path: Path, names: Mapping[str, object]) -> ModuleType:
    linecache.cache[str(path)] = (len(source), None, source.splitlines(keepends=True), str(path))
    module = sys.modules[name] = ModuleType(name)
    module.__dict__.update(names, __file__=str(path))
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    return module
