"""What a study will cost: what its methods expect their plans to be, at the speed that short trials show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcepi.data.blocks import describe_blocks
from hpcepi.data.table import describe_columns
from hpcepi.engine.trial import MethodTrial, ReplicateTrial, Stopwatch, TriedPoint, failed_trial
from hpcepi.errors import counted, describe_exception
from hpcepi.helpers.arrays import narrowed
from hpcepi.helpers.display import describe_duration, say
from hpcepi.inference.diagnostics import FEWEST_FOR_PATHS
from hpcepi.inference.draws import describe_draws
from hpcepi.inputs.toml import Section
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost
from hpcepi.models.loaded import LoadedModel
from hpcepi.models.simulators.first_runs import FirstRuns, Probe
from hpcepi.store.block import Block
from hpcepi.study.spec import BYTES_A_VALUE, Study

_TRIED_POINTS = 24
_TRIED_POINTS_IN_LANES = 128
_TRIED_POINTS_WITH_DATA = 3
_SECONDS_WORTH_ADVICE = 10.0
_SECONDS_TO_START = 1.5
_SECONDS_A_POINT = 2e-4
_SECONDS_A_BYTE = 2e-8
_SUMMARY_BYTES = 160  # of an outcome's statistics and histogram at one point
_BYTES_OF_OBSERVATION = 12  # in a shard, and compressed in results.h5


@dataclass
class StudyCost:
    replicates: Cost
    fits: Cost
    least_seconds: float  # of those, on any number of cores
    own_seconds: float  # to start, to keep track of the points, and to gather
    bytes: float
    tried: dict[int, TriedPoint]  # whose runs are the first ones of the study itself
    remarks: list[str]


def estimate_cost(study: Study, first_runs: FirstRuns) -> StudyCost:
    """The trials are at points spread over the design. If the model fails in one, RunError is raised."""
    model = study.load_model()
    if not first_runs.done:  # the study may come from a results folder
        probe = Probe(study.points, study.replicates, study.stream_key, taken_names=())
        study.kind.complete(model, Section({}), probe, first_runs)
    for replicate, message in first_runs.describe_failures(study.model).items():
        raise failed_trial(study, replicate.point, message)
    if notice := model.describe_wait():
        say(notice)

    stopwatch = Stopwatch(model, first_runs)
    fits, expected, algorithm = _estimate_fits(study, model, stopwatch)
    trial = ReplicateTrial(study, model, stopwatch, partial(_expect_fit, study, expected))
    tried = trial.try_points(_choose_points(study, trial.lanes))
    scale = len(study.points) / len(tried)
    method = study.replicates_method
    of_points = [method.cost(study.context_at(point), MethodTrial(stopwatch, one)) for point, one in tried.items()]
    replicates = sum(of_points, Cost()) * scale
    size = scale * sum(_bytes_of_point(study, model, point, one.blocks) for point, one in tried.items())
    if study.search:  # its cost has all its runs
        size *= 2 * fits.runs / sum(map(study.first_target, range(len(study.points))))
        replicates = Cost()

    part = study.first_part()
    remarks = [*part.kind.remarks(part.use_of_model()), *_describe_inference(study, model, tried, expected)]
    if algorithm:
        remarks.append(algorithm)
    if stopwatch.seconds_a_run > 1:
        remarks.append(f"One run took {describe_duration(stopwatch.seconds_a_run)}.")
    dearest = max(tried, key=lambda point: tried[point].moves_a_run)
    is_slow = replicates.seconds > _SECONDS_WORTH_ADVICE
    if study.inputs:
        model = study.at(dearest).load_model()
    remarks += model.describe_cost(study.points.values(dearest), tried[dearest].moves_a_run, is_slow)
    least_seconds = max(one.least_seconds for one in tried.values())
    own_seconds = _SECONDS_TO_START + _SECONDS_A_POINT * len(study.points) + _SECONDS_A_BYTE * size
    return StudyCost(replicates, fits, least_seconds, own_seconds, size, tried, remarks)


def _estimate_fits(study: Study, model: LoadedModel, stopwatch: Stopwatch) -> tuple[Cost, FitOutcome | None, str]:
    """All are taken to cost as much as that in the middle. Also returns any outcome of its trial, and its algorithm."""
    if study.staged_method is None:
        return Cost(), None, ""
    from hpcepi.engine.searches import open_point  # it loads much that other studies do without

    point = len(study.points) // 2
    try:
        fit: Any = open_point(study, model, point, folder=None)
        context = fit.context()
        with np.errstate(all="ignore"):
            cost = fit.method.cost(context, MethodTrial(stopwatch, fit=fit))
            algorithm = fit.method.describe(context)
    except Exception as error:
        raise failed_trial(study, point, describe_exception(error, model.file)) from None
    return cost * len(set(study.points.keys)), context.expected if study.fit else None, algorithm


def _expect_fit(study: Study, expected: FitOutcome | None, point: int) -> FitOutcome:
    """The outcome of the trial serves only where the same parameters are fitted."""
    names = study.at(point).names_of_draws
    if expected and len(expected.draws[0]) == len(names):
        return expected
    return FitOutcome(draws=[[study.points.stand_ins[name] for name in names]])


def _choose_points(study: Study, lanes: int) -> list[int]:
    count = _TRIED_POINTS_WITH_DATA if study.data and not lanes else _TRIED_POINTS
    if lanes:
        count = max(_TRIED_POINTS_IN_LANES, math.ceil(lanes / study.first_target(0)))
    return np.sort(np.random.default_rng(0).permutation(len(study.points))[:count]).tolist()


def _bytes_of_point(study: Study, model: LoadedModel, point: int, blocks: list[Block]) -> float:
    target = study.first_target(point)
    kept = min(study.record.trajectories, target)
    size: float = _SUMMARY_BYTES * study.values_per_replicate()
    if study.data:
        size += _BYTES_OF_OBSERVATION * study.data_at(point).values_of_replicate * target
    if not blocks:  # no run was waited for
        days = model.last_day(study.points.values(point)) or 0
        return size + 2 * BYTES_A_VALUE * (
            target * study.values_per_replicate() + kept * days * len(study.layout.series)
        )
    last = blocks[-1]
    size += target * (_bytes_on_disk(last.outcomes) + _bytes_on_disk(last.recorded)) / len(last.outcomes)
    traced = sum(len(block.lengths) for block in blocks)
    return size + sum(_bytes_on_disk(block.trajectories) for block in blocks) * kept / max(traced, 1)


def _bytes_on_disk(values: np.ndarray) -> int:
    """A shard narrows the values, and results.h5 compresses them to about that size or less."""
    return 2 * narrowed(values).nbytes


def _describe_inference(
    study: Study, model: LoadedModel, tried: dict[int, TriedPoint], expected: FitOutcome | None
) -> Iterator[str]:
    last = len(study.points) - 1
    if study.data and study.chosen:
        yield f"Each point has its own data. These are those of {study.points.label(last)}."
    if study.data:
        yield from describe_columns(study.data_at(last))
    particles = sorted(one.particles for one in tried.values())
    if study.data and particles[-1] > 1:
        yield from describe_blocks(study.data, study.kind, study.layout.strata)
        if not model.can_pause:
            yield (
                f"{study.model.name} cannot be paused, so each likelihood is a mean over whole runs. That can need "
                "thousands of times more runs than the particle filter of a model in TOML."
            )
        fewest = f"{particles[0]:,} to " if particles[0] < particles[-1] else ""
        if study.replicates_at_once > 1:
            yield _describe_sharing(study, f"{fewest}{counted(particles[-1], 'particle')}")
        elif study.fit_method is None:
            yield f"Each replicate is a filter of {fewest}{counted(particles[-1], 'particle')}."
        if study.fit_method and study.fit_method.chooses_particles and not study.data.particles and not expected:
            yield (
                "The fit chooses its particles as it goes, and the trial was too short to show how many. The time is "
                f"for {FEWEST_FOR_PATHS}, and grows in proportion if it needs more."
            )
    if study.draws:
        yield from describe_draws(study.draws, study.draws_used, study.data and study.data_at(last))


def _describe_sharing(study: Study, particles: str) -> str:
    assert study.sharing
    filters = len(set(study.sharing.filters_of(np.arange(study.replicates)).tolist()))
    size = "" if study.fit and not (study.data and study.data.particles) else f" of {particles}"
    return f"The replicates of a point take their paths from {counted(filters, 'filter')}{size}."
