"""`hpcepi.run`."""

from __future__ import annotations

import os
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcepi.engine.messages import Hire
from hpcepi.engine.signals import Interrupted, Stop
from hpcepi.launchers.launch import launch
from hpcepi.launchers.mpi import Echo
from hpcepi.results import Results


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    parameters: Mapping[str, object] | None = None,
    workers: int | None = None,
    oversubscribe: bool = False,
    quiet: bool = False,
    overwrite: bool = False,
) -> Results:
    """Run what is missing of a study, gather it and open the results.

    `study` is a file, a built-in name, a dict shaped like a study file, or a results folder to continue.
    `output` defaults to results/NAME. `parameters` fixes values, as `--set` does. `overwrite` first moves that
    folder aside. `quiet` hides progress, but no warning. Under MPI, call it on every rank.
    """

    def job(hire: Hire, stop: Stop) -> Path:
        from hpcepi.api.leading import run_study
        from hpcepi.study.reader import Overrides

        overrides = Overrides(replicates, seed, parameters or {})
        return run_study(study, output, overrides, hire, stop, quiet=quiet, overwrite=overwrite)

    try:
        folder = launch(job, workers, oversubscribe, quiet)
    except Echo as echo:
        raise echo.args[0] from None
    except Interrupted as interruption:
        if interruption.signal == signal.SIGINT:
            raise KeyboardInterrupt(str(interruption)) from None
        raise

    return Results(folder)
