"""Single runs in this process: to replay one, and to estimate what a study will cost."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcepi.arrays import narrowed
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import InputError, RunError, describe_exception
from hpcepi.models.interface import Model
from hpcepi.results.run_warnings import tally_warnings
from hpcepi.results.tally import Tally
from hpcepi.store.failures import Failure
from hpcepi.store.shard import Block
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Study

_TRIED_POINTS = 24
_SECONDS_A_POINT = 0.04
_FEW_RUNS = 16
_SECONDS_FOR_FEW_RUNS = 0.25
_SUMMARY_BYTES = 160  # of an outcome's statistics and histogram at one point
_TRAJECTORY_COPIES = 2.5  # one in the shards, and a wider one in results.h5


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
    warnings: list[str]  # of the trial's runs, which are the first ones of the study itself


def estimate(study: Study) -> Estimate:
    """From short trials at points spread over the design."""
    model, count = load_stored_model(study), len(study.points)
    tried = np.sort(np.random.default_rng(0).permutation(count)[:_TRIED_POINTS])
    tally = Tally.empty(tried, study.layout.outcomes)
    seconds = stored = 0.0
    for place, point in enumerate(tried.tolist()):
        try:
            if place == 0:
                Simulation(study, model, point).run(0, 1)  # compiles
            trial = _try_point(study, model, point)
        except Exception as error:
            message = describe_exception(error, study.model.file)
            raise RunError(f"{study.points.label(point)} fails in a trial: {message}") from None
        seconds += trial.seconds
        stored += trial.bytes
        for block in trial.blocks:
            tally.add(place, block.outcomes.T, block.cut_off, len(block.outcomes))
    scale = count / len(tried)
    warnings = [f"in a short trial, {warning}" for warning in tally_warnings(study, tally)]
    return Estimate(sum(map(study.first_target, range(count))), seconds * scale, stored * scale, warnings)


@dataclass
class _Trial:
    blocks: list[Block]
    seconds: float  # that the whole point would take
    bytes: float


def _try_point(study: Study, model: Model, point: int) -> _Trial:
    target = study.first_target(point)
    began = time.perf_counter()
    simulation = Simulation(study, model, point)
    prepared = time.perf_counter()
    blocks: list[Block] = []
    done, spent = 0, 0.0
    while done < target and spent < (_SECONDS_A_POINT if done >= _FEW_RUNS else _SECONDS_FOR_FEW_RUNS):
        size = min(done + 1, simulation.largest_batch(0), target - done)
        blocks.append(simulation.run(done, done + size, traced=0))
        done += size
        spent = time.perf_counter() - prepared

    last = blocks[-1]
    in_shards = (narrowed(last.outcomes).nbytes + narrowed(last.recorded).nbytes) / len(last.outcomes)
    in_results = 8 * study.values_per_replicate() + 1
    stored = target * (in_shards + in_results) + _SUMMARY_BYTES * study.values_per_replicate()
    if kept := min(study.record.trajectories, target):
        traced = min(kept, done, _FEW_RUNS)
        days = simulation.run(0, traced).trajectories
        stored += _TRAJECTORY_COPIES * narrowed(days).nbytes * kept / traced
    return _Trial(blocks, prepared - began + spent * target / done, stored)
