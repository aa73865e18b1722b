"""Importing the stored copy of a user's Python model."""

import hashlib
import linecache
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from hpcepi.errors import RunError
from hpcepi.helpers.data_files import OpenedFiles, digest_of_file, noting_opened_files
from hpcepi.helpers.files import write_whole
from hpcepi.jit.cache_folder import cache_folder, mark_used, prune

_NAME_DIGITS = 24  # `cache_folder` recognises a model's folder by this length


@dataclass(frozen=True)
class UserModule:
    """A user's model file that has been imported."""

    module: ModuleType
    working_folder: Path  # at the time of the import
    files: dict[Path, str]  # the digest of each data file that it read

    @property
    def data(self) -> dict[str, str]:
        """The digests by file name, which holds on another machine too. Those of files with one name are joined."""
        digests: dict[str, str] = {}
        for path, digest in self.files.items():
            earlier = digests.get(path.name, "")
            digests[path.name] = earlier + digest
        return digests

    def is_current(self) -> bool:
        """Tell whether importing it again would read the same data."""
        if self.files and self.working_folder != Path.cwd():  # a relative path would now lead to another file
            return False
        return all(digest_of_file(path) == digest for path, digest in self.files.items())


_user_modules: dict[str, UserModule] = {}  # by module name


def user_module(source: str, file_name: str, data: Mapping[str, str]) -> UserModule:
    """Import a user's model, unless this process has done so and the model's data files have not changed since.

    It gets a real file, as numba's own cache needs. That cache knows nothing of data, so the digests in `data` are
    part of the file's path. Whatever the user's code raises is passed on.
    """
    module_name = _module_name(source + "".join(data.values()))
    imported = _user_modules.get(module_name)
    if imported is not None and imported.is_current():
        return imported

    path = _source_path(module_name, file_name)
    _keep_in_cache(source, path)
    opened = OpenedFiles(with_imports=False)
    with noting_opened_files(opened):
        module = _execute(module_name, source, path)
    imported = UserModule(module, working_folder=Path.cwd(), files=_data_digests(opened))
    _user_modules[module_name] = imported
    return imported


def _data_digests(opened: OpenedFiles) -> dict[Path, str]:
    compile_cache = cache_folder()
    digests = {}
    for path in opened.data_files():
        is_cached = compile_cache is not None and path.is_relative_to(compile_cache)
        if not is_cached and (digest := digest_of_file(path)):
            digests[path] = digest
    return digests


def _module_name(content: str) -> str:
    """Name a module after its content, so that a cached kernel can never belong to other text."""
    digest = hashlib.sha256(content.encode()).hexdigest()
    return f"hpcepi_model_{digest[:_NAME_DIGITS]}"


def _source_path(module_name: str, file_name: str) -> Path:
    folder = cache_folder() or Path("/")  # without a cache the path is only a label
    return folder / module_name / Path(file_name).name


def _keep_in_cache(source: str, path: Path) -> None:
    folder = cache_folder()
    if folder is None:
        return
    if not path.exists():
        with suppress(RunError):  # the model runs without the file too
            write_whole(path, source.encode())
        prune(folder)
    mark_used(path.parent)


def _execute(module_name: str, source: str, path: Path) -> ModuleType:
    """Run `source` as a new module, as if it had been imported from `path`."""
    # Tracebacks and the keys of kernels take their lines from linecache, where an entry without a time never expires.
    file = str(path)
    lines = source.splitlines(keepends=True)
    linecache.cache[file] = (len(source), None, lines, file)

    module = ModuleType(module_name)
    namespace = vars(module)
    namespace["__file__"] = file
    sys.modules[module_name] = module
    try:
        exec(compile(source, path, "exec"), namespace)
    except BaseException:
        del sys.modules[module_name]
        raise
    return module
