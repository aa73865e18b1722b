"""Running a simulator in this very process, where a debugger sees it and its errors keep their traceback."""

import faulthandler
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

from hpcepi.models.simulators import commands
from hpcepi.models.simulators.hosts import ClassHost, FunctionHost
from hpcepi.models.simulators.kept import lay_out
from hpcepi.models.simulators.models import ClassModel, FunctionModel
from hpcepi.models.simulators.spec import Simulator

_STANDARD_OUTPUT = 1
_STANDARD_ERROR = 2


class _Here:
    def __init__(self, host: object) -> None:
        self._host = host

    def call(self, method: str, *arguments: Any) -> Any:
        return getattr(self._host, method)(*arguments)

    def tidy(self) -> None:
        pass


@contextmanager
def running_here(model: FunctionModel | ClassModel, simulator: Simulator, name: str) -> Iterator[None]:
    """Within this, the model's code runs in this process. What it prints goes where messages go."""
    faulthandler.enable(file=_STANDARD_ERROR)
    with tempfile.TemporaryDirectory(prefix="hpcepi-run-") as scratch, chdir(Path.cwd()), _printing_to_errors():
        root = Path(scratch, "files").resolve()
        lay_out(simulator, root)
        try:
            if isinstance(model, FunctionModel):
                model.callee = _Here(FunctionHost(simulator, name, root, is_debugging=True))
            else:
                model.callee = _Here(ClassHost(simulator, name, root))
            yield
        finally:
            commands.scene = None


@contextmanager
def _printing_to_errors() -> Iterator[None]:
    """By the descriptors, since compiled code prints too."""
    sys.stdout.flush()
    saved = os.dup(_STANDARD_OUTPUT)
    os.dup2(_STANDARD_ERROR, _STANDARD_OUTPUT)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, _STANDARD_OUTPUT)
        os.close(saved)
