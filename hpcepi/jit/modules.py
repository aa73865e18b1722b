"""Modules made from text: generated kernels, and the stored copy of a user's Python model."""

import hashlib
import linecache
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from hpcepi.errors import RunError
from hpcepi.files import write_whole
from hpcepi.jit.cache import cache_folder


def module_from_source(source: str, file_name: str, names: Mapping[str, object] | None = None) -> ModuleType:
    """The module is named after its content, so a cached kernel can never belong to other text.

    Generated code brings its `names` along. A user's module gets a real file, as numba's own cache needs.
    """
    name = f"hpcepi_model_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    if name in sys.modules:
        return sys.modules[name]
    path = (cache_folder() or Path("/")) / name / Path(file_name).name
    if names is None and cache_folder() and not path.exists():
        with suppress(RunError):
            write_whole(path, source.encode())
    linecache.cache[str(path)] = (len(source), None, source.splitlines(keepends=True), str(path))
    module = sys.modules[name] = ModuleType(name)
    module.__dict__.update(names or {}, __file__=str(path))
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    return module
