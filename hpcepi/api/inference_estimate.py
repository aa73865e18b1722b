"""What a study with [data] or `draws` will cost, and what it takes its data to mean."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from hpcepi.api.cost import failed_trial
from hpcepi.data.spec import Data, Period
from hpcepi.engine.determinism import is_deterministic
from hpcepi.engine.inferring import InferringSimulation
from hpcepi.errors import counted, describe_exception, listing
from hpcepi.inputs.dates import name_day
from hpcepi.models.interface import LaneModel, Model
from hpcepi.strategies.fitting.costs import count_runs_of_fit
from hpcepi.strategies.fitting.pilot import FEWEST_FOR_PATHS
from hpcepi.study.models import values_at
from hpcepi.study.spec import Study

_TRIED_POINTS = 3
_SECONDS_A_POINT = 0.5
_BYTES_A_VALUE = 12  # in a shard, and compressed in results.h5


@dataclass
class InferenceCost:
    replicates_seconds: float = 0.0
    fit_seconds: float = 0.0
    bytes: float = 0.0
    particles: list[int] = field(default_factory=list)  # at the points that were tried


def estimate_inference(study: Study, model: Model) -> InferenceCost:
    """The pilot of a fit runs at values that are not known yet, so its cost is given for 100 particles."""
    if study.fit and study.data and not study.data.particles:
        study = replace(study, data=replace(study.data, particles=FEWEST_FOR_PATHS))
    points = np.unique(np.linspace(0, len(study.points) - 1, _TRIED_POINTS).astype(int)).tolist()
    scale = len(study.points) / len(points)
    cost = InferenceCost(bytes=_BYTES_A_VALUE * study.values_with_observations() * study.replicates * len(study.points))
    for point in points:
        try:
            simulation = InferringSimulation(study, model, point, fit=None)
            simulation.run(0, 1, trajectory_count=0)  # compiles and runs the pilot, which must not be timed
            seconds = _time_replicate(simulation)
        except Exception as error:
            raise failed_trial(study, point, describe_exception(error, study.model.file)) from None
        cost.replicates_seconds += scale * seconds * study.replicates
        if study.data:
            cost.particles.append(simulation.choice.particles)
        if study.fit and study.data:
            is_plain = is_deterministic(study, model, values_at(study, model, point))
            runs = count_runs_of_fit(study.fit, study.data, is_deterministic=is_plain)
            cost.fit_seconds += scale * runs * simulation.time_a_particle(_SECONDS_A_POINT)
    return cost


def _time_replicate(simulation: InferringSimulation) -> float:
    size = 1
    while True:
        began = time.perf_counter()
        simulation.run(0, size, trajectory_count=0)
        seconds = time.perf_counter() - began
        larger = min(4 * size, simulation.largest_batch(0), simulation.study.replicates)
        if larger == size or seconds > _SECONDS_A_POINT / 4:
            return seconds / size
        size = larger


def describe_inference(study: Study, model: Model, cost: InferenceCost) -> Iterator[str]:
    """Yield the sentences that `check` prints."""
    if study.data:
        yield _describe_rows(study.data)
        yield from _describe_particles(study, study.data, model, cost)
    if study.draws:
        draws = study.draws
        unused = f" These columns are not used: {listing(draws.unused, 30)}." if draws.unused else ""
        first = f" The first {study.replicates:,} are used." if study.replicates < len(draws.values) else ""
        yield (
            f"{draws.source} gives {counted(len(draws.values), 'draw')} of {listing(draws.names, 30)}, in place of any "
            f"values under [parameters].{first}{unused}"
        )
    if study.draws and study.data and study.draws.past:
        last_day = name_day(study.data.rows[-1].until, study.data.start)
        yield (
            f"The design's values of {listing(study.draws.past)} act only after the last row, which ends on "
            f"{last_day}. Until then every point has the values in [parameters]."
        )


def _describe_rows(data: Data) -> str:
    filled = sum(any(value is not None for value in row) for row in data.values)
    some = f"{filled:,} of " if filled < len(data.rows) else ""
    first = f"The first covers {_span(data.rows[0], data)}"
    if data.days_written[0] != data.rows[0].until:
        first += ", and any compartment is observed on the last of those"
    later = f" {counted(len(data.later), 'later period')} will be forecast." if data.later else ""
    return f"{data.file} has values for {some}{counted(len(data.rows), 'period')}. {first}.{later}"


def _span(period: Period, data: Data) -> str:
    last = name_day(period.until, data.start)
    first = max(period.after + 1, 0)
    return last if first >= period.until else f"{name_day(first, data.start)} to {last}"


def _describe_particles(study: Study, data: Data, model: Model, cost: InferenceCost) -> Iterator[str]:
    if is_deterministic(study, model, values_at(study, model, 0)):
        return
    if not isinstance(model, LaneModel):
        yield (
            f"{study.model.name} cannot be paused, so each likelihood is a mean over whole runs. That can need "
            "thousands of times more runs than the particle filter of a model in TOML."
        )
    if study.fit and not data.particles:
        yield (
            f"The fit chooses its particles as it goes. The time is for {FEWEST_FOR_PATHS}, and grows in proportion "
            "if it needs more."
        )
    elif not study.fit:
        fewest = min(cost.particles)
        most = max(cost.particles)
        yield f"Each replicate is a filter of {'' if fewest == most else f'{fewest:,} to '}{counted(most, 'particle')}."
