"""`hpcepi.run`. It imports nothing heavy, since most MPI ranks may only sleep."""

import os
import signal
from collections.abc import Mapping
from typing import Any

from hpcepi.engine.interface import LeaderFailed
from hpcepi.engine.signals import Interrupted
from hpcepi.launchers.choice import open_launcher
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
    try:
        with open_launcher(workers, oversubscribe=oversubscribe, quiet=quiet) as launcher:
            if not launcher.is_leader:
                return Results(launcher.serve())

            from hpcepi.api.request import read_request
            from hpcepi.api.running import run_study
            from hpcepi.study.reader import Overrides

            request = read_request(study, output, Overrides(replicates, seed, parameters or {}))
            run_study(request, launcher, quiet=quiet, overwrite=overwrite)
            launcher.announce(request.folder.path)
            return Results(request.folder.path)
    except LeaderFailed as failure:
        raise failure.error from None
    except Interrupted as interruption:
        if interruption.signal == signal.SIGINT:
            raise KeyboardInterrupt(str(interruption)) from None
        raise
