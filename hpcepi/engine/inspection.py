"""Single runs in this process: to replay one, and to estimate what a study will cost."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcepi.engine.simulation import Simulation
from hpcepi.errors import InputError, RunError, describe_exception
from hpcepi.store.failures import Failure
from hpcepi.store.shard import narrowed
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Study

_TRIED_POINTS = 24
_SECONDS_A_POINT = 0.04


def replay(study: Study, point: int, replicate: int) -> Iterator[np.ndarray]:
    """Yields the run's series by day. If the run fails, that is the days before, and the error follows."""
    if not study.layout.series:
        raise InputError(f"{study.model.name} has no series to show. Give the model some.")
    model, simulation = load_stored_model(study), None
    try:
        simulation = Simulation(study, model, point)
        days = simulation.run(replicate, replicate + 1, traced=1).trajectories
    except Exception as error:
        if simulation and (batch := simulation.latest_batch):
            yield batch.trajectories[0, : batch.lengths[0]]
        raise RunError(Failure(point, replicate, describe_exception(error, study.model.file)).describe(study)) from None
    yield days


@dataclass
class Estimate:
    runs: int
    core_seconds: float
    bytes: float


def estimate(study: Study) -> Estimate:
    """From short trials at points spread over the design."""
    model, count = load_stored_model(study), len(study.points)
    tried = np.random.default_rng(0).permutation(count)[:_TRIED_POINTS].tolist()
    seconds = stored = 0.0
    for point in tried:
        target, done = study.first_target(point), 0
        try:
            if point == tried[0]:
                Simulation(study, model, point).run(0, 1)  # compiles
            began = time.perf_counter()
            simulation = Simulation(study, model, point)
            prepared = time.perf_counter()
            while done == 0 or (done < target and time.perf_counter() - prepared < _SECONDS_A_POINT):
                block = simulation.run(done, min(target, done + min(done + 1, simulation.largest_batch(0))), traced=0)
                done = block.stop
            seconds += prepared - began + (time.perf_counter() - prepared) * target / done
            kept = min(study.record.trajectories, target)
            days = simulation.run(0, min(kept, done, 16)).trajectories if kept else np.empty(0)
        except Exception as error:
            message = describe_exception(error, study.model.file)
            raise RunError(f"{study.points.label(point)} fails in a trial: {message}") from None
        in_shards = narrowed(block.outcomes).nbytes + narrowed(block.recorded).nbytes
        stored += target * (in_shards / len(block.outcomes) + 8 * study.values_per_replicate() + 1)
        stored += 2.5 * narrowed(days).nbytes * kept / max(min(kept, done, 16), 1) + 160 * study.values_per_replicate()
    scale = count / len(tried)
    return Estimate(sum(map(study.first_target, range(count))), seconds * scale, stored * scale)
