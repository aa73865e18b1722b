"""What a study will cost, from short trials in this process."""

import math
import time
from dataclasses import dataclass

import numpy as np

from hpcepi.api.cost import Estimate, failed_trial
from hpcepi.api.function_estimate import estimate_function
from hpcepi.api.lane_trial import LaneTrial
from hpcepi.engine.room import check_memory
from hpcepi.engine.simulation import Simulation, describe_wait
from hpcepi.errors import describe_exception
from hpcepi.helpers.arrays import narrowed
from hpcepi.helpers.display import say
from hpcepi.launchers import host
from hpcepi.models.interface import LaneModel, Model
from hpcepi.models.simulators.spec import FUNCTION
from hpcepi.results.run_counts import RunCounts
from hpcepi.results.run_warnings import run_count_warnings
from hpcepi.store.block import Block
from hpcepi.study.first_runs import FirstRuns
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import BYTES_A_VALUE, Study

_TRIED_POINTS = 24
_TRIED_POINTS_IN_LANES = 128
_SECONDS_A_POINT = 0.04
_FEW_RUNS = 16
_SECONDS_FOR_FEW_RUNS = 0.25  # a point gets this long if it has not yet done a few runs
_SECONDS_WORTH_ADVICE = 10.0
_SUMMARY_BYTES = 160  # of an outcome's statistics and histogram at one point


@dataclass
class _Trial:
    blocks: list[Block]
    seconds: float  # that the whole point would take
    bytes: float  # that it would take on disk
    least_seconds: float = 0.0  # that the study would take on any number of cores
    moves: float = 0.0  # of a run through lanes


def estimate(study: Study, first_runs: FirstRuns) -> Estimate:
    """The trials are at points spread over the design. If the model fails in one, RunError is raised."""
    check_memory(study, host.physical_memory())
    if study.model.kind == FUNCTION:
        return estimate_function(study, first_runs)
    model = load_stored_model(study)
    if notice := describe_wait(model):
        say(notice)
    points = len(study.points)
    if not study.is_plain:
        return _estimate_with_inference(study, model)
    shuffled = np.random.default_rng(0).permutation(points)
    if isinstance(model, LaneModel):
        enough_to_fill_lanes = math.ceil(model.count_lanes() / study.first_target(0))
        tried_points = np.sort(shuffled[: max(_TRIED_POINTS_IN_LANES, enough_to_fill_lanes)])
        trials = _try_side_by_side(study, model, tried_points.tolist())
    else:
        tried_points = np.sort(shuffled[:_TRIED_POINTS])
        trials = _try_one_by_one(study, model, tried_points.tolist())

    scale = points / len(trials)
    cost = Estimate(
        runs=sum(study.first_target(point) for point in range(points)),
        core_seconds=scale * sum(trial.seconds for trial in trials),
        least_seconds=max(trial.least_seconds for trial in trials),
        bytes=scale * sum(trial.bytes for trial in trials),
        warnings=_warnings_of(study, tried_points, trials),
    )
    if isinstance(model, LaneModel):
        dearest = study.points.values(int(tried_points[np.argmax([trial.moves for trial in trials])]))
        cost.size = model.measure(dearest) if study.layout.strata else None
        if cost.core_seconds > _SECONDS_WORTH_ADVICE:
            cost.advice = model.advise_on_method(dearest, max(trial.moves for trial in trials))
    return cost


def _estimate_with_inference(study: Study, model: Model) -> Estimate:
    from hpcepi.api.inference_estimate import describe_inference, estimate_inference  # plain studies do without

    cost = estimate_inference(study, model)
    return Estimate(
        runs=study.replicates * len(study.points),
        core_seconds=cost.fit_seconds + cost.replicates_seconds,
        least_seconds=0.0,
        bytes=cost.bytes,
        warnings=[],
        remarks=list(describe_inference(study, model, cost)),
        fit_seconds=cost.fit_seconds,
    )


def _try_one_by_one(study: Study, model: Model, points: list[int]) -> list[_Trial]:
    trials: list[_Trial] = []
    for point in points:
        try:
            if not trials:
                Simulation(study, model, point).run(0, 1)  # compiles, which must not be timed
            trials.append(_try_point(study, model, point))
        except Exception as error:
            raise failed_trial(study, point, describe_exception(error, study.model.file)) from None
    return trials


def _try_side_by_side(study: Study, model: LaneModel, points: list[int]) -> list[_Trial]:
    trial = LaneTrial(study, model, points)
    try:
        failure = trial.run_rounds()
        seconds_a_move = 0.0 if failure else trial.seconds_a_move()
    except Exception:  # it does not say which point is to blame
        return _try_one_by_one(study, model, points)
    if failure:
        raise failed_trial(study, failure.point, failure.message)

    trials = []
    for point, tried in trial.points.items():
        target = study.first_target(point)
        size = _bytes_of_point(study, tried.blocks, target, days=model.last_day(study.points.values(point)) or 0)
        seconds_a_run = tried.moves_a_run * seconds_a_move
        least_seconds = trial.first_round_seconds
        if tried.expected_moves:
            least_seconds = seconds_a_run * min(target, model.count_lanes())
        trials.append(_Trial(tried.blocks, target * seconds_a_run, size, least_seconds, tried.moves_a_run))
    return trials


def _bytes_of_point(study: Study, blocks: list[Block], target: int, days: int) -> float:
    if not blocks:  # no run has finished
        of_runs = study.values_per_replicate() * (target * BYTES_A_VALUE + _SUMMARY_BYTES)
        traced_days = min(study.record.trajectories, target) * days
        return of_runs + traced_days * len(study.layout.series) * BYTES_A_VALUE
    size = _bytes_without_trajectories(study, blocks[-1], target)
    if traced := len(blocks[0].lengths):
        kept = min(study.record.trajectories, target)
        size += _bytes_on_disk(blocks[0].trajectories) * kept / traced
    return size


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
    of_trajectories = _bytes_of_trajectories(simulation, target, affordable_runs=done)
    return _Trial(blocks, seconds, _bytes_without_trajectories(study, blocks[-1], target) + of_trajectories)


def _allowed_seconds(done: int) -> float:
    return _SECONDS_FOR_FEW_RUNS if done < _FEW_RUNS else _SECONDS_A_POINT


def _bytes_without_trajectories(study: Study, block: Block, target: int) -> float:
    """Of a point with `target` runs like those in the block."""
    stored = _bytes_on_disk(block.outcomes) + _bytes_on_disk(block.recorded)
    return target * stored / len(block.outcomes) + _SUMMARY_BYTES * study.values_per_replicate()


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
