"""Doing one run again, to see it day by day or to see why it fails."""

import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from hpcepi.engine.simulation import Simulation, describe_wait
from hpcepi.engine.simulations import simulation_of
from hpcepi.errors import InputError, RunError, describe_exception
from hpcepi.helpers.display import say
from hpcepi.inference.outcome import FitOutcome
from hpcepi.models.interface import Model
from hpcepi.models.simulators.debugging import running_here
from hpcepi.models.simulators.kept import check_files
from hpcepi.models.simulators.models import ClassModel, FunctionModel
from hpcepi.store.failures import Failure
from hpcepi.study.models import load_stored_model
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
    if not has_series and not debug and not study.model.simulator:
        raise InputError(f"{study.model.name} has no series to show. Give the model some, or add --debug.")
    if study.model.simulator:
        check_files(study.model.simulator)
    model = load_stored_model(study)
    if notice := describe_wait(model):
        say(notice)

    simulation = None
    try:
        with _debugging(study, model) if debug else nullcontext():
            simulation = simulation_of(study, model, point, fit)
            block = simulation.run(replicate, replicate + 1, trajectory_count=int(has_series))
    except (Exception, SystemExit) as error:
        failure = Failure(point, replicate, describe_exception(error, study.model.file))
        is_seen_day_by_day = has_series and not study.model.simulator
        return Replay(_days_before_failure(simulation) if is_seen_day_by_day else None, failure=failure)
    return Replay(block.trajectories if has_series else None, block.outcomes[0])


@contextmanager
def _debugging(study: Study, model: Model) -> Iterator[None]:
    with ExitStack() as stack:
        if study.model.simulator and isinstance(model, FunctionModel | ClassModel):  # any other runs here anyway
            stack.enter_context(running_here(model, study.model.simulator, study.model.name))
        try:
            yield
        except (Exception, SystemExit):
            say(traceback.format_exc().rstrip())  # while the files that it quotes are still there
            raise


def _days_before_failure(simulation: Simulation | None) -> np.ndarray | None:
    if simulation is None or simulation.latest_batch is None:
        return None
    batch = simulation.latest_batch
    return batch.trajectories[0, : batch.lengths[0]]
