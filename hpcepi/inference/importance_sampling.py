"""Importance sampling of whole runs, for a model that cannot be paused. The model itself is the proposal.

The likelihood is estimated without bias by the mean over runs x of the product over rows y of p(y | x). Estimating one
by simulation goes back to Diggle and Gratton (1984). Nothing is resampled, so with many rows it needs far more runs
than a particle filter.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcepi.data.observation_model import Arguments, NotedArguments
from hpcepi.design.parameters import Values
from hpcepi.inference.likelihood import Estimates, Likelihood, PathFilters, PredictiveDraws
from hpcepi.inference.priors.space import ParameterSpace
from hpcepi.models.interface import Batch
from hpcepi.models.loaded import with_own
from hpcepi.rng import algebra, bulk
from hpcepi.rng.generator import STATE_WORDS, split_mix


class Weighing(NamedTuple):
    arguments: list[Arguments]  # for all rows
    log_weights: np.ndarray  # [stop, filter, particle]; of all rows up to each stop
    of_blocks: np.ndarray  # [filter, block, particle]; of all rows


class Information(NamedTuple):
    """As a `Distribution` gives it, for all observed values. Both are [quantity, row]."""

    quantities: np.ndarray
    weights: np.ndarray


class ImportanceSampler(Likelihood):
    def _start(self, values: np.ndarray, particles: int, streams: np.ndarray) -> None:
        self.process.start(values, streams_of_runs(streams, particles))

    def _weigh(self, shape: tuple[int, int]) -> Weighing:
        """All rows at once, for the runs that the process has started."""
        self.process.advance(self.stops[-1])
        arguments = self.observations.read(self.process, 0, self.stops[-1])
        so_far = np.add.accumulate(self._log_weights(arguments, range(len(self.stops)), shape))
        return Weighing(arguments, algebra.total(so_far, axis=2), so_far[-1])

    def _estimate(
        self, values: np.ndarray, particles: int, streams: np.ndarray, at_least: np.ndarray, with_misses: bool
    ) -> Estimates:
        self._start(values[:, None], particles, streams)
        return self._summarise(self._weigh((len(values), particles)), values, with_misses=with_misses)[0]

    def evaluate_with_information(self, values: np.ndarray, streams: np.ndarray) -> tuple[Estimates, Information]:
        """For a deterministic model."""
        estimates = []
        parts = []
        for group in self.in_groups(len(values), 1):
            rows = len(values[group])
            self._start(values[group, None], 1, streams[group])
            weighing = self._weigh((rows, 1))
            estimates.append(self._summarise(weighing, values[group], with_misses=False)[0])
            pairs = [pair for one in weighing.arguments for pair in one.column.inform(one)]
            whole = [[np.broadcast_to(numbers, (len(numbers), rows)) for numbers in pair] for pair in pairs]
            parts.append(np.concatenate(whole, axis=1))
        return Estimates.joined(estimates), Information(*np.concatenate(parts, axis=2))

    def _summarise(self, weighing: Weighing, values: np.ndarray, *, with_misses: bool) -> tuple[Estimates, np.ndarray]:
        """Only a filter's first trouble counts. Also returns the stop of that, or else the last."""
        highest = weighing.log_weights.max(axis=2)
        has_fault = self.process.failure_days().min(axis=1) <= np.array(self.stops)[:, None]
        is_in_trouble = has_fault | ~(highest > -math.inf)
        is_alive = ~is_in_trouble[-1]
        last_stops = np.where(is_alive, len(self.stops) - 1, is_in_trouble.argmax(axis=0))

        estimates = Estimates.blank(len(values), self.blocks)
        estimates.numbers[is_alive] = algebra.log_mean_exp(weighing.of_blocks[is_alive], axis=2)
        estimates.numbers[~is_alive] = -math.inf
        estimates.has_failed[:] = (has_fault | np.isnan(highest))[last_stops, np.arange(len(values))]

        def arguments_at(stop: int) -> list[Arguments]:
            return [of_day for one in weighing.arguments if (of_day := one.on_day(self.stops[stop]))]

        for place in np.flatnonzero(estimates.has_failed)[:1].tolist():
            stop = int(last_stops[place])
            estimates.first_error = self._explain_failure(place, values[place], arguments_at(stop), stop)
        for place in np.flatnonzero(~is_alive & ~estimates.has_failed).tolist() if with_misses else ():
            stop = int(last_stops[place])
            estimates.misses[place] = self._find_miss(place, arguments_at(stop), stop)
        return estimates, last_stops

    def filter_perturbed(
        self, thetas: np.ndarray, sd: np.ndarray, space: ParameterSpace, streams: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """All the data count as one observation. A run that fails is passed by; later evaluations report it."""
        filters, particles, size = thetas.shape
        thetas = thetas + sd[:, None] * bulk.normals(streams, particles * size).reshape(thetas.shape)
        self._start(space.to_values(thetas), particles, streams)
        log_weights = self._weigh((filters, particles)).log_weights[-1]
        log_weights[self.process.has_failed() | np.isnan(log_weights)] = -math.inf
        return pick_runs_by_weight(thetas, log_weights, streams)

    @cached_property
    def _with_forecast(self) -> "ImportanceSampler":
        return ImportanceSampler(self.system, self.system.process(with_forecast=True))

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
        """There is no `future`, since a run cannot be paused. Of several runs, the one that is drawn is made again."""
        system = self.system
        sampler = self._with_forecast
        own_streams = streams_of_runs(streams, particles)
        if particles == 1:
            sampler.process.start_paths(values[:, None], own_streams, batch)
        else:
            sampler.process.start(values[:, None], own_streams)
        weighing = sampler._weigh((len(values), particles))
        estimates, _ = sampler._summarise(weighing, values, with_misses=True)
        alive = np.flatnonzero(estimates.totals > -math.inf)

        chosen, predicting = _pick_runs(weighing.log_weights, alive, streams)
        predicted = NotedArguments(sampler.observations, len(values))
        for one in weighing.arguments:
            predicted.note([one.of_particles(predicting[one.column.stops[one.periods]]).of_filters(alive)], alive)
        simulated = NotedArguments(sampler.observations, len(values))
        later = sampler.observations.read(sampler.process, 0, system.data.last_day, later=True)
        simulated.note([one.of_particles(chosen).of_filters(alive) for one in [*weighing.arguments, *later]], alive)

        for place in alive.tolist():
            if last_day := system.model.last_day(with_own(system.point, system.names, values[place])):
                simulated.forget_after(last_day, slice(place, place + 1))
            if particles > 1:
                batch.streams[place] = own_streams[place, chosen[place]]
                sampler.process.fill(batch.only(place), values[place])
        return PredictiveDraws(estimates, predicted.simulate(streams), simulated.simulate_final(streams, later=True))


def pick_runs_by_weight(
    thetas: np.ndarray, log_weights: np.ndarray, streams: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Resample each filter's thetas, and return what `filter_perturbed` does."""
    for place in np.flatnonzero(log_weights.max(axis=1) > -math.inf):
        uniform = bulk.uniforms(streams[place, None], 1).item()
        thetas[place] = thetas[place, _pick(log_weights[place], thetas.shape[1], uniform)]
    return thetas, algebra.mean(thetas, axis=1)


def streams_of_runs(streams: np.ndarray, runs: int) -> np.ndarray:
    """Return [filter, run, word]."""
    seeds = bulk.words(streams, STATE_WORDS).view(np.uint64)
    return np.array([split_mix(of_filter, np.arange(runs)) for of_filter in seeds])


def _pick_runs(log_weights: np.ndarray, alive: np.ndarray, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draw each living filter's path by its last weights, and for each stop a run by the weights before it."""
    stops, filters, particles = log_weights.shape
    uniforms = bulk.uniforms(streams, 1 + stops)
    picks = np.zeros((1 + stops, filters), int)
    for place in alive.tolist() if particles > 1 else ():
        in_turn = [log_weights[-1, place], np.zeros(particles), *log_weights[:-1, place]]
        picks[:, place] = [_pick(own, 1, uniform).item() for own, uniform in zip(in_turn, uniforms[place], strict=True)]
    return picks[0], picks[1:]


def _pick(log_weights: np.ndarray, count: int, uniform: float) -> np.ndarray:
    return algebra.systematic_picks(bulk.exp(log_weights - log_weights.max()), count, uniform)
