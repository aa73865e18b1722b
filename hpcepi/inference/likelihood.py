"""The likelihood of a state-space model, and how many particles it takes to estimate."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hpcepi.data.observation_model import Arguments, ObservationModel
from hpcepi.data.spec import Data, Miss
from hpcepi.design.parameters import Values
from hpcepi.design.stages import Evaluation, Plan, PlanProgress, Slots, SlotStage, Target
from hpcepi.inference.diagnostics import FEWEST_FOR_PATHS, MOST_PARTICLES
from hpcepi.inference.priors.space import ParameterSpace
from hpcepi.inference.sharing import REPLICATES_A_FILTER
from hpcepi.inference.targets.table import Measured
from hpcepi.models.interface import Batch
from hpcepi.models.loaded import LoadedModel, at_values
from hpcepi.models.process import Process, Watch
from hpcepi.rng import algebra

_NO_MISS = Miss(-1, -1, math.nan, math.nan)
_PILOT_FILTERS = 32
_FEWEST_PARTICLES = 32
_MOST_GROWTH = 8
_NEAR_ENOUGH = 1.5  # from such a variance on down, it is in inverse proportion to the particles
_ROUNDED_TO = 8
_MORE_FOR_DRAWS = 8
_LABELS_REMEMBERED = 8


@dataclass(frozen=True)
class StateSpaceModel:
    """A model and its data at one point. Its runs take values of their own for the parameters in `names`."""

    model: LoadedModel
    data: Data
    point: Values
    names: list[str]
    is_deterministic: bool
    targets: dict[str, Measured] = field(default_factory=dict)  # with those, the data may have no sources
    key: bytes = b""  # of the streams of runs that a method numbers itself

    def watch(self, *, with_forecast: bool = False) -> Watch:
        data = self.data
        schedules = [source.schedule() for source in data.sources]
        last_day = data.last_day if with_forecast else data.last_row
        blocks = data.blocks.stratum if data.blocks else ""
        return Watch(self.point, self.names, schedules, last_day, data.start, self.is_deterministic, blocks)

    def process(self, *, with_forecast: bool = False) -> Process:
        return self.model.process(self.watch(with_forecast=with_forecast))

    def observations(self) -> ObservationModel:
        return ObservationModel(self.data)

    @cached_property
    def labels(self) -> list["StateSpaceModel"]:
        """One for each label, with those of the `names` that it reads. There are none if the labels are coupled."""
        if not self.data.blocks or not self.data.has_separate_labels:
            return []
        places = {name: place for place, name in enumerate(self.names)}
        systems = []
        for place, model in enumerate(self.model.split(self.data.blocks.stratum)):
            names = sorted(places.keys() & model.parameters.keys(), key=places.__getitem__)
            systems.append(replace(self, model=model, data=self.data.of_label(place), names=names))
        return systems

    def likelihood(self) -> "Likelihood":
        from hpcepi.inference.blocks.block_filter import BlockFilter
        from hpcepi.inference.blocks.separate import SeparateFilters
        from hpcepi.inference.deterministic import DeterministicLikelihood
        from hpcepi.inference.importance_sampling import ImportanceSampler
        from hpcepi.inference.particle_filter import ParticleFilter
        from hpcepi.inference.targets.likelihood import TargetLikelihood

        if self.targets:
            return TargetLikelihood(self)
        if not self.model.can_pause:
            return ImportanceSampler(self, self.process())
        if self.is_deterministic:
            return DeterministicLikelihood(self, self.process())
        if self.data.blocks:
            return (SeparateFilters if self.data.has_separate_labels else BlockFilter)(self, self.process())
        return ParticleFilter(self, self.process())


@dataclass(kw_only=True)
class Estimates(Evaluation):
    """The log-likelihoods of some filters. One in which every particle has died has minus infinity too."""

    misses: np.ndarray  # [filter, field of a Miss], if they were asked for

    @classmethod
    def blank(cls, filters: int, blocks: int = 1) -> "Estimates":
        misses = np.tile(np.array(_NO_MISS), (filters, 1))
        return cls(np.zeros((filters, blocks)), np.zeros(filters, bool), misses=misses)

    def take(self, filters: np.ndarray) -> "Estimates":
        return Estimates(self.numbers[filters], self.has_failed[filters], self.first_error, misses=self.misses[filters])

    @classmethod
    def joined(cls, parts: list["Estimates"]) -> "Estimates":
        return cls(
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.has_failed for part in parts]),
            next((part.first_error for part in parts if part.first_error), ""),
            misses=np.concatenate([part.misses for part in parts]),
        )


class PredictiveDraws(NamedTuple):
    """What replicates keep of the data, besides their outcomes and series."""

    estimates: Estimates
    predicted: list[np.ndarray]  # by source, [replicate, row, cell]; one step ahead, before each row was weighed
    simulated: list[np.ndarray]  # by source, [replicate, period, cell]; along the replicate's own path
    moves: np.ndarray | None = None  # in lanes, the steps and events of each path


class PathFilters(NamedTuple):
    """The filters from which some replicates take their paths."""

    values: np.ndarray  # [filter, name]
    streams: np.ndarray  # [filter, word]
    owners: np.ndarray  # [replicate]; the filter of each

    @classmethod
    def one_each(cls, values: np.ndarray, streams: np.ndarray) -> "PathFilters":
        return cls(values, streams, np.arange(len(values)))


class Likelihood(Target):
    """An unbiased estimator of it. A filter is one estimate, with its own row of values and its own stream."""

    def __init__(self, system: StateSpaceModel, process: Process) -> None:
        self.system = system
        self.process = process
        self.observations = system.observations()
        self.stops = self.observations.stops
        self.blocks = system.data.block_count
        self.of_label = lru_cache(_LABELS_REMEMBERED)(self._make_for_label)

    def _make_for_label(self, label: int, names: tuple[str, ...] | None = None) -> Any:
        """Return the likelihood of one of the system's `labels`. Its values may be those of other `names`."""
        system = self.system.labels[label]
        return (system if names is None else replace(system, names=list(names))).likelihood()

    def evaluate(
        self,
        values: np.ndarray,
        particles: int,
        streams: np.ndarray,
        *,
        at_least: np.ndarray | None = None,
        with_misses: bool = False,
    ) -> Estimates:
        if at_least is None:
            at_least = np.full(len(values), -math.inf)
        parts = []
        for group in self.in_groups(len(values), particles):
            parts.append(self._estimate(values[group], particles, streams[group], at_least[group], with_misses))
        return Estimates.joined(parts)

    def in_groups(self, filters: int, particles: int) -> Iterator[slice]:
        """Divide filters into groups that fit in memory."""
        groups = min(math.ceil(filters * particles / self.process.most_runs), filters)
        for group in range(groups):
            yield slice(filters * group // groups, filters * (group + 1) // groups)

    def most_paths(self, particles: int) -> int:
        """How many filters `sample_paths` may be given at once."""
        return max(1, self.process.most_runs // particles)

    def most_shared_paths(self) -> int:
        """How many replicates it may be given at once, if they share their filters."""
        return max(REPLICATES_A_FILTER, self.process.most_runs)

    @abstractmethod
    def _estimate(
        self, values: np.ndarray, particles: int, streams: np.ndarray, at_least: np.ndarray, with_misses: bool
    ) -> Estimates:
        """For one group."""

    @abstractmethod
    def filter_perturbed(
        self, thetas: np.ndarray, sd: np.ndarray, space: ParameterSpace, streams: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Filter particles whose parameters follow a random walk.

        `thetas` is [filter, particle, parameter]. `sd` is [filter, parameter], and that of the whole walk. Returns the
        thetas that survive, and each filter's mean over all its particles and stops.
        """

    @abstractmethod
    def sample_paths(
        self,
        values: np.ndarray,
        particles: int,
        streams: np.ndarray,
        batch: Batch,
        is_traced: np.ndarray,
        future: Values | None,
        shared: PathFilters | None = None,
    ) -> PredictiveDraws:
        """Fill the batch with a path of each filter that lives. After the last row it uses the batch's own streams.

        Each replicate has a filter of its own, unless it is a particle filter that is given some that are `shared`.
        `future` replaces the point's values from then on. Raises RunError if a path fails there.
        `is_traced` says which keep a trajectory. Those are the first, unless the batch holds several points.
        """

    def _log_weights(self, arguments: list[Arguments], stops: range, shape: tuple[int, int]) -> np.ndarray:
        """Return the log-densities as [stop, filter, block, particle], with NaN where an argument is unfit."""
        log_weights = np.zeros((len(stops), shape[0], self.blocks, shape[1]))
        for one, log_densities in self.observations.log_density(arguments):
            places = one.column.stops[one.periods] - stops.start
            is_unbroken = places[-1] - places[0] < len(places)  # then a slice serves, which is much quicker
            of_blocks = one.column.sum_blocks(log_densities, self.blocks)
            log_weights[slice(places[0], places[-1] + 1) if is_unbroken else places] += of_blocks
        return log_weights

    def _explain_failure(self, place: int, values: np.ndarray, arguments: list[Arguments], stop: int) -> str:
        """For the filter at this place of the process, which has failed at this stop with these arguments."""
        failure_days = self.process.failure_days()
        if failure_days[place if len(failure_days) > 1 else 0].min() <= self.stops[stop]:
            message = self.process.explain_failure(place)
        else:
            message = self.observations.describe_error([one.of_filters([place]) for one in arguments], self.stops[stop])
        return at_values(self.system.names, values, message)

    def _find_miss(self, place: int, arguments: list[Arguments], stop: int) -> Miss:
        return self.observations.find_miss([one.of_filters([place]) for one in arguments], stop)


@dataclass(frozen=True, kw_only=True)
class Evaluate(SlotStage):
    """One evaluation of the target at each theta. Its results are the total and, if asked for, the fields of a Miss."""

    space: ParameterSpace | None  # None if the thetas are the values themselves
    with_misses: bool = False  # only for a likelihood
    by_block: bool = False  # if so, its results are the numbers of the blocks instead

    @property
    def kind(self) -> tuple[object, ...]:
        return *super().kind, self.with_misses, self.by_block

    def step(self, slots: Slots, target: Any) -> np.ndarray:
        values = self.space.to_values(self.thetas) if self.space else self.thetas
        options = {"with_misses": True} if self.with_misses else {}
        evaluation = target.evaluate(values, self.particles, slots.streams, **options)
        slots.note(evaluation, np.arange(len(slots)))
        if self.by_block:
            return evaluation.numbers
        return np.column_stack([evaluation.totals, evaluation.misses] if self.with_misses else [evaluation.totals])


class ParticleChoice(NamedTuple):
    particles: int
    deviation: float  # of the log-likelihood, as they are expected to give it; infinite if filters still die

    def for_paths(self, *, of_many_draws: bool) -> "ParticleChoice":
        """What replicates use. Draws in the tails need more particles than the values that the pilot has tried."""
        wanted = min(self.particles * (_MORE_FOR_DRAWS if of_many_draws else 1), MOST_PARTICLES)
        return self.at_least(max(wanted, FEWEST_FOR_PATHS))

    def at_least(self, fewest: int) -> "ParticleChoice":
        particles = max(self.particles, fewest)
        return ParticleChoice(particles, self.deviation * math.sqrt(self.particles / particles))


def choose_particles(
    theta: np.ndarray, space: ParameterSpace | None, share_done: float = 0.0, blocks: int = 1
) -> Plan[ParticleChoice]:
    """Aim at a log-likelihood with a standard deviation of 1 (Pitt, Silva, Giordani and Kohn, 2012).

    Where each of some `blocks` is judged by itself, that is the aim for an average one.
    """
    thetas = np.tile(theta, (_PILOT_FILTERS, 1))
    particles = FEWEST_FOR_PATHS
    while True:
        progress = PlanProgress(share_done, f"choosing the number of particles, trying {particles:,}")
        log_likelihoods = yield Evaluate(thetas=thetas, particles=particles, space=space, progress=progress)
        variance = math.inf
        if np.isfinite(log_likelihoods).all():
            variance = algebra.variance(log_likelihoods).item() / blocks
        if variance <= _NEAR_ENOUGH:
            enough = _allowed(particles * variance)
            return ParticleChoice(enough, math.sqrt(variance * particles / enough))
        if particles == MOST_PARTICLES:
            return ParticleChoice(particles, math.sqrt(variance))
        particles = _allowed(particles * min(variance, _MOST_GROWTH))


def _allowed(particles: float) -> int:
    rounded = math.ceil(particles / _ROUNDED_TO) * _ROUNDED_TO
    return min(max(rounded, _FEWEST_PARTICLES), MOST_PARTICLES)
