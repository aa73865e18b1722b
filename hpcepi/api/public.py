"""`hpcepi.run`. It imports nothing heavy, since most MPI ranks may only sleep."""

import os
import re
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hpcepi.api.results import Results
from hpcepi.engine.interface import LeaderFailed
from hpcepi.engine.signals import Interrupted
from hpcepi.errors import InputError, RunError
from hpcepi.launchers.choice import open_launcher

_ARGUMENTS = {"--overwrite": "overwrite=True", "-o": "output=", "--set": "parameters=", "--workers": "workers="}


def run(
    study: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    model: Callable[..., Any] | str | None = None,
    points: Any = None,
    replicates: int | None = None,
    seed: int | None = None,
    parameters: Mapping[str, object] | None = None,
    workers: int | None = None,
    oversubscribe: bool = False,
    quiet: bool = False,
    overwrite: bool = False,
) -> Results:
    """Run what is missing of a study, gather it and open the results.

    `study` is a file, a built-in name, a dict shaped like a study file, or a results folder to continue. In a dict,
    `model` may be a function or a class, and `points` a pandas table. Those two can also be given as arguments.
    `output` defaults to results/NAME. `parameters` fixes values, as `--set` does. `overwrite` first moves that
    folder aside. `quiet` hides progress, but no warning. Under MPI, call it on every rank.
    """
    try:
        with in_pythons_terms(), open_launcher(workers, oversubscribe=oversubscribe, quiet=quiet) as launcher:
            if not launcher.is_leader:
                return Results(launcher.serve())

            from hpcepi.api.request import read_request
            from hpcepi.api.running import run_study
            from hpcepi.models.simulators.first_runs import FirstRuns
            from hpcepi.study.written import Overrides

            source = with_keys(study, model=model, points=points)
            overrides = Overrides(replicates, seed, parameters or {})
            first_runs = FirstRuns(heed=launcher.stop.check, quiet=quiet)
            request = read_request(source, output, overrides, afresh=overwrite, first_runs=first_runs)
            run_study(request, launcher, quiet=quiet, overwrite=overwrite)
            launcher.announce(request.folder.path)
            return Results(request.folder.path)
    except LeaderFailed as failure:
        raise failure.error from None


@contextmanager
def in_pythons_terms() -> Iterator[None]:
    """Python's users expect Ctrl-C to raise KeyboardInterrupt, and know arguments where messages name options."""
    try:
        yield
    except Interrupted as interruption:
        if interruption.signal == signal.SIGINT:
            raise KeyboardInterrupt(str(interruption)) from None
        raise
    except (InputError, RunError) as error:
        named = []
        for option, argument in _ARGUMENTS.items():
            if re.search(rf"(?<![\w-]){option}\b", str(error)):
                named.append(f"{option} is {argument}")
        if named:
            error.add_note(f"In Python, {' and '.join(named)}.")
        raise


def with_keys(study: Any, **keys: Any) -> Any:
    """Return the study with those of the keys that are given. A function in its place is taken as the model."""
    if callable(study):
        study = {"model": study}
    given = {key: value for key, value in keys.items() if value is not None}
    if study is not None and not given:
        return study
    if study is not None and not isinstance(study, Mapping):
        raise InputError(f"{' and '.join(given)} can be added only to a study that is a dict. Name them in {study}.")
    if twice := [key for key in given if key in (study or {})]:
        raise InputError(f"{twice[0]} is given both in the study and as an argument. Keep one.")
    return {**(study or {}), **given}
