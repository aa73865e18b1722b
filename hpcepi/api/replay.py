"""Doing one run again in this process, to see it day by day."""

from typing import NamedTuple

import numpy as np

from hpcepi.engine.simulation import Simulation, describe_wait
from hpcepi.engine.simulations import simulation_of
from hpcepi.errors import InputError, RunError, describe_exception
from hpcepi.inference.outcome import FitOutcome
from hpcepi.notices import say
from hpcepi.store.failures import Failure
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Study


class Replay(NamedTuple):
    days: np.ndarray | None  # day, series; of a failed run those before the failure, if it began at all
    failure: Failure | None = None


def replay(study: Study, point: int, replicate: int, fit: FitOutcome | None = None) -> Replay:
    """A study with [fit] needs the point's."""
    if study.fit and fit is None:
        raise RunError(f"the fit of {study.points.label(point)} is not finished, so it has no replicates yet.")
    if not study.layout.series:
        raise InputError(f"{study.model.name} has no series to show. Give the model some.")
    model = load_stored_model(study)
    if notice := describe_wait(model):
        say(notice)
    simulation = None
    try:
        simulation = simulation_of(study, model, point, fit)
        block = simulation.run(replicate, replicate + 1, trajectory_count=1)
    except Exception as error:
        failure = Failure(point, replicate, describe_exception(error, study.model.file))
        return Replay(_days_before_failure(simulation), failure)
    return Replay(block.trajectories)


def _days_before_failure(simulation: Simulation | None) -> np.ndarray | None:
    if simulation is None or simulation.latest_batch is None:
        return None
    batch = simulation.latest_batch
    return batch.trajectories[0, : batch.lengths[0]]
