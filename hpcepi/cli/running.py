"""The commands that take a study."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcepi.cli import exit_status
from hpcepi.engine.host import usable_cores
from hpcepi.engine.launch import launch
from hpcepi.engine.mpi import Echo, Hire
from hpcepi.engine.progress import duration, size
from hpcepi.engine.signals import Stop
from hpcepi.errors import counted, located
from hpcepi.inputs.values import assignments

if TYPE_CHECKING:
    from hpcepi.study.reader import Overrides


def overrides(arguments: Namespace) -> Overrides:
    from hpcepi.study.reader import Overrides

    with located("--set"):
        return Overrides(arguments.replicates, arguments.seed, assignments(arguments.set))


def run(arguments: Namespace) -> int:
    def job(hire: Hire, stop: Stop) -> Path:
        from hpcepi.engine.running import run_study

        return run_study(arguments.study, arguments.output, overrides(arguments), hire, stop, quiet=False)

    try:
        launch(job, arguments.workers, arguments.oversubscribe)
    except Echo as echo:
        return exit_status(echo.args[0])
    return 0


def check(arguments: Namespace) -> None:
    from hpcepi.engine.inspection import estimate
    from hpcepi.engine.running import resolve

    study, _ = resolve(arguments.study, None, overrides(arguments))
    cost, cores = estimate(study), usable_cores()
    print(f"{arguments.study} is valid: {counted(cost.runs, 'run')} at {counted(len(study.points), 'point')}.")
    print(
        f"From a short trial, expect about {duration(cost.core_seconds)} on one core, "
        f"{duration(cost.core_seconds / cores)} on the {counted(cores, 'core')} here, and {size(cost.bytes)} of disk."
    )
