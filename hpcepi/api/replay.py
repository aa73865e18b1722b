"""Doing one run again, to see it day by day or to see why it fails."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hpcepi.design.ranges import Range
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import InputError, RunError, describe_exception
from hpcepi.helpers.display import say
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.models.loaded import LoadedModel
from hpcepi.store.failures import Failure
from hpcepi.study.spec import Study


class Replay(NamedTuple):
    days: np.ndarray | None  # day, series; of a failed run those before the failure, if there are any
    outcomes: np.ndarray | None = None
    failure: Failure | None = None


def replay(study: Study, point: int, replicate: int, fit: FitOutcome | None = None, *, debug: bool = False) -> Replay:
    """A study with [fit] needs the point's. With `debug`, all code runs in this process and errors are told in full."""
    if study.fit and fit is None:
        raise RunError(f"the fit of {study.points.label(point)} is not finished, so it has no replicates yet.")
    has_series = bool(study.layout.series)
    kind = study.kind
    if not has_series and not debug and not kind.runs_apart:
        raise InputError(f"{study.model.name} has no series to show. Give the model some, or add --debug.")
    kind.check_kept_files()
    model = study.load_model()
    if notice := model.describe_wait():
        say(notice)

    traced = replace(study, record=replace(study.record, trajectories=replicate + 1 if has_series else 0))
    simulation = Simulation(traced, model, fit_of=lambda point: fit)
    try:
        with _debugging(model) if debug else nullcontext():
            (block,) = simulation.run_all(Range(point, replicate, replicate + 1))
    except (Exception, SystemExit) as error:
        failure = Failure(point, replicate, describe_exception(error, study.model.file))
        batch = simulation.latest_batch
        is_seen_day_by_day = has_series and not kind.runs_apart
        days = batch.trajectories[0, : batch.lengths[0]] if batch and is_seen_day_by_day else None
        return Replay(days, failure=failure)
    return Replay(block.trajectories if has_series else None, block.outcomes[0])


@contextmanager
def _debugging(model: LoadedModel) -> Iterator[None]:
    with model.running_here():
        try:
            yield
        except (Exception, SystemExit):
            say(traceback.format_exc().rstrip())  # while the files that it quotes are still there
            raise
