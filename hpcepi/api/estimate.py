"""What a study will cost, from short trials in this process."""

import time
from dataclasses import dataclass

import numpy as np

from hpcepi.arrays import narrowed
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import RunError, describe_exception
from hpcepi.models.interface import Model
from hpcepi.results.run_counts import RunCounts
from hpcepi.results.run_warnings import run_count_warnings
from hpcepi.store.block import Block
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Study

_TRIED_POINTS = 24
_SECONDS_A_POINT = 0.04
_FEW_RUNS = 16
_SECONDS_FOR_FEW_RUNS = 0.25  # a point gets this long if it has not yet done a few runs
_SUMMARY_BYTES = 160  # of an outcome's statistics and histogram at one point


@dataclass
class Estimate:
    runs: int
    core_seconds: float
    bytes: float
    warnings: list[str]  # of the trials' runs, which are the first ones of the study itself


@dataclass
class _Trial:
    blocks: list[Block]
    seconds: float  # that the whole point would take
    bytes: float  # that it would take on disk


def estimate(study: Study) -> Estimate:
    """The trials are at points spread over the design. If the model fails in one, RunError is raised."""
    model = load_stored_model(study)
    points = len(study.points)
    shuffled = np.random.default_rng(0).permutation(points)
    tried_points = np.sort(shuffled[:_TRIED_POINTS])

    trials: list[_Trial] = []
    for point in tried_points.tolist():
        try:
            if not trials:
                Simulation(study, model, point).run(0, 1)  # compiles, which must not be timed
            trials.append(_try_point(study, model, point))
        except Exception as error:
            message = describe_exception(error, study.model.file)
            raise RunError(f"{study.points.label(point)} fails in a trial: {message}") from None

    scale = points / len(trials)
    return Estimate(
        runs=sum(study.first_target(point) for point in range(points)),
        core_seconds=scale * sum(trial.seconds for trial in trials),
        bytes=scale * sum(trial.bytes for trial in trials),
        warnings=_warnings_of(study, tried_points, trials),
    )


def _try_point(study: Study, model: Model, point: int) -> _Trial:
    """Run batches of doubling size, until the point is done or its time is up."""
    target = study.first_target(point)
    began = time.perf_counter()
    simulation = Simulation(study, model, point)
    prepared = time.perf_counter()

    blocks = []
    done = 0
    running_seconds = 0.0
    while done < target and running_seconds < _allowed_seconds(done):
        size = min(done + 1, simulation.largest_batch(0), target - done)
        blocks.append(simulation.run(done, done + size, trajectory_count=0))
        done += size
        running_seconds = time.perf_counter() - prepared

    seconds = (prepared - began) + running_seconds * target / done
    of_runs = target * _bytes_of_run(blocks[-1])
    of_summaries = _SUMMARY_BYTES * study.values_per_replicate()
    of_trajectories = _bytes_of_trajectories(simulation, target, affordable_runs=done)
    return _Trial(blocks, seconds, of_runs + of_summaries + of_trajectories)


def _allowed_seconds(done: int) -> float:
    return _SECONDS_FOR_FEW_RUNS if done < _FEW_RUNS else _SECONDS_A_POINT


def _bytes_of_run(block: Block) -> float:
    stored = _bytes_on_disk(block.outcomes) + _bytes_on_disk(block.recorded)
    return stored / len(block.outcomes)


def _bytes_of_trajectories(simulation: Simulation, target: int, affordable_runs: int) -> float:
    kept = min(simulation.study.record.trajectories, target)
    if kept == 0:
        return 0.0
    traced = min(kept, affordable_runs, _FEW_RUNS)
    days = simulation.run(0, traced).trajectories
    return _bytes_on_disk(days) * kept / traced


def _bytes_on_disk(values: np.ndarray) -> int:
    """A shard narrows the values, and results.h5 compresses them to about that size or less."""
    return 2 * narrowed(values).nbytes


def _warnings_of(study: Study, tried_points: np.ndarray, trials: list[_Trial]) -> list[str]:
    run_counts = RunCounts.empty(tried_points, study.layout.outcomes)
    for place, trial in enumerate(trials):
        for block in trial.blocks:
            run_counts.add(place, block.outcomes.T, block.cut_off, len(block.outcomes))
    return [f"in a short trial, {warning}" for warning in run_count_warnings(study, run_counts)]
