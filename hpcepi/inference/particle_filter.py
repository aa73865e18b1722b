"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993), with systematic resampling.

For each row y of the data it moves every particle x through the period, weighs it by w = p(y | x), and resamples in
proportion to w. The product of the mean weights is an unbiased estimate of the likelihood (Del Moral, 2004).
"""

import math
from functools import cached_property

import numpy as np

from hpcepi.data.observation_model import Arguments, NotedArguments, of_filters, of_particles
from hpcepi.data.spec import Data
from hpcepi.design.parameters import Values
from hpcepi.errors import RunError
from hpcepi.inference.likelihood import Estimates, Likelihood, PredictiveDraws
from hpcepi.inference.space import ParameterSpace
from hpcepi.jit import bare_kernel
from hpcepi.models.interface import Batch
from hpcepi.models.loaded import at_values
from hpcepi.models.process import Process
from hpcepi.rng import bulk
from hpcepi.rng.generator import STATE_WORDS, next_word, split_mix, split_word, uniform

_ANCESTORS_AT_ONCE = 2**25


class _Filters:
    """The filters whose particles a process holds.

    At the start and at each resampling, a filter's own stream gives the seeds of its particles' streams. So a path can
    be made again from those seeds and the numbers of its particles.
    """

    def __init__(self, process: Process, values: np.ndarray, particles: int, streams: np.ndarray) -> None:
        self._process = process
        self._streams = streams
        self._particles = particles
        self.going = np.arange(len(streams))
        self.seeds = np.zeros((len(streams), STATE_WORDS), np.int64)  # the latest
        own_streams = np.empty((len(streams) * particles, STATE_WORDS), np.int64)
        _seed_particles(self.going, streams, self.seeds, own_streams)
        process.start(values, own_streams.reshape(len(streams), particles, STATE_WORDS))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.going), self._particles

    def resample(self, weights: np.ndarray, goes_on: np.ndarray) -> np.ndarray:
        """Keep the filters that go on, each with particles in proportion to `weights`. Returns their ancestors."""
        kept = np.flatnonzero(goes_on)
        self.going = self.going[kept]
        ancestors = np.empty(self.shape, np.int64)
        _draw_ancestors(weights, kept, self.going, self._streams, ancestors)
        self._process.select(kept, ancestors)
        _seed_particles(self.going, self._streams, self.seeds, self._process.streams)
        return ancestors


class _History:
    """What is needed to trace a path back, and one particle's prediction of each row."""

    def __init__(self, data: Data, picks: np.ndarray, particles: int) -> None:
        """`picks` is [filter, row], and names the particle that predicts."""
        rows = len(data.rows)
        self._picks = picks
        self._seeds = np.zeros((rows, len(picks), STATE_WORDS), np.int64)  # those of the way to each row
        self.ancestors = np.zeros((rows, len(picks), particles), np.min_scalar_type(particles))
        self.predictions = NotedArguments(data, len(picks), rows)

    def note(self, row: int, filters: _Filters, arguments: Arguments) -> None:
        self._seeds[row] = filters.seeds
        self.predictions.note(row, of_particles(arguments, self._picks[filters.going, row]), filters.going)

    def trace_streams(self, line: np.ndarray) -> np.ndarray:
        """Return the streams of the ancestors of one last particle of each filter, as [row, filter, word]."""
        streams = np.empty_like(self._seeds)
        for row in reversed(range(len(streams))):
            line = self.ancestors[row, np.arange(len(line)), line].astype(np.int64)
            streams[row] = split_mix(self._seeds[row].view(np.uint64), line)
        return streams


class ParticleFilter(Likelihood):
    def _estimate(
        self,
        values: np.ndarray,
        particles: int,
        streams: np.ndarray,
        at_least: np.ndarray,
        with_misses: bool,
        history: _History | None = None,
    ) -> Estimates:
        estimates = Estimates.blank(len(values))
        filters = _Filters(self.process, values[:, None], particles, streams)
        is_one_course = self.system.is_deterministic and particles == 1  # then resampling would change nothing
        for row, period in enumerate(self.rows):
            # Move, and weigh.
            self.process.advance(period)
            arguments = self.observations.arguments(self.process)
            log_weights = self._log_weights(arguments, row, filters.shape)
            highest = log_weights.max(axis=1)
            weights, log_means = _normalise(log_weights, highest)

            # Summarise.
            self._note_failures(estimates, filters.going, values, highest, arguments, row)
            if with_misses:
                self._note_misses(estimates, filters.going, highest, arguments, row)
            if history:
                history.note(row, filters, arguments)
            goes_on = self._add_row(estimates, filters.going, log_means, at_least, row)
            if not goes_on.any():
                break

            # Resample.
            if not (is_one_course and goes_on.all()):
                ancestors = filters.resample(weights, goes_on)
                if history:
                    history.ancestors[row, filters.going] = ancestors
        return estimates

    def _add_row(
        self, estimates: Estimates, filters: np.ndarray, log_means: np.ndarray, at_least: np.ndarray, row: int
    ) -> np.ndarray:
        """Returns which filters go on. One that can no longer reach `at_least` stops early."""
        so_far = estimates.numbers[filters, 0] + log_means
        with np.errstate(invalid="ignore"):
            goes_on = so_far + self._most_to_come[row] > at_least[filters]
        estimates.numbers[filters, 0] = np.where(goes_on, so_far, -math.inf)
        return goes_on

    @cached_property
    def _most_to_come(self) -> np.ndarray:
        return self.observations.find_most_to_come()

    def filter_perturbed(
        self, thetas: np.ndarray, sd: np.ndarray, space: ParameterSpace, streams: np.ndarray
    ) -> np.ndarray:
        """A particle that fails gets no weight. A row that no particle fits is passed over."""
        count, particles, size = thetas.shape
        sd_at_row = np.where(self._can_set, sd / math.sqrt(len(self.rows)), 0.0)[:, None]
        sd_at_start = np.where(self._can_set, sd_at_row, sd[:, None])
        thetas = thetas + sd_at_start * bulk.normals(streams, particles * size).reshape(thetas.shape)
        filters = _Filters(self.process, space.to_values(thetas), particles, streams)
        for row, period in enumerate(self.rows):
            for at in np.flatnonzero(self._can_set) if row else ():
                thetas[:, :, at] += sd_at_row[:, :, at] * bulk.normals(streams, particles)
                self.process.set_parameters(self.system.names[at], space.transforms[at].to_values(thetas[:, :, at]))
            self.process.advance(period)
            log_weights = self._log_weights(self.observations.arguments(self.process), row, filters.shape)
            log_weights[np.isnan(log_weights) | self.process.has_failed()] = -math.inf
            log_weights[log_weights.max(axis=1) == -math.inf] = 0.0
            weights, _ = _normalise(log_weights, log_weights.max(axis=1))
            ancestors = filters.resample(weights, goes_on=np.ones(count, bool))
            thetas = thetas.reshape(-1, size).take(ancestors + particles * filters.going[:, None], axis=0)
        return thetas

    @cached_property
    def _can_set(self) -> np.ndarray:
        return np.array([self.process.can_set(name) for name in self.system.names])

    def most_paths(self, particles: int) -> int:
        return max(1, min(4 * self.process.most_runs, _ANCESTORS_AT_ONCE // len(self.rows)) // particles)

    def sample_paths(
        self, values: np.ndarray, particles: int, streams: np.ndarray, batch: Batch, future: Values | None
    ) -> PredictiveDraws:
        """A filter keeps only seeds and ancestors, and its one path is made again from those."""
        process = self.process
        side_streams = bulk.words(streams, STATE_WORDS)  # for all that is drawn outside the filter itself
        picks = (bulk.uniforms(side_streams, len(self.rows) + 1) * particles).astype(np.int64)
        history = _History(self.system.data, picks, particles)
        estimates = self._estimate(values, particles, streams, np.full(len(values), -math.inf), True, history)
        is_alive = estimates.totals > -math.inf

        # The last row has been resampled too, so any particle after it is one that is drawn by weight.
        streams_of_paths = history.trace_streams(picks[:, -1])
        process.start_paths(values[:, None], streams_of_paths[0, :, None].copy(), batch, is_alive)
        fitted = NotedArguments(self.system.data, len(values), len(self.rows))
        for row, period in enumerate(self.rows):
            if row:
                process.streams[:] = streams_of_paths[row]
            process.advance(period)
            fitted.note(row, self.observations.arguments(process))
        process.streams[:] = batch.streams
        forecast = self._forecast(future, is_alive)
        process.finish_paths()
        for path in np.flatnonzero(is_alive & process.has_failed()[:, 0]).tolist():
            raise RunError(at_values(self.system.names, values[path], process.explain_failure(path)))

        simulated = np.concatenate([self.observations.simulate(fitted, side_streams), forecast], axis=1)
        simulated[~is_alive] = math.nan
        return PredictiveDraws(estimates, self.observations.simulate(history.predictions, side_streams), simulated)

    def _forecast(self, future: Values | None, is_alive: np.ndarray) -> np.ndarray:
        """Take the paths through the later periods, and return their simulated observations."""
        data = self.system.data
        observing_streams = bulk.words(self.process.streams, STATE_WORDS)
        if future:
            self.process.begin_scenario(future)
        last_day = self.system.model.last_day({**self.system.point, **(future or {})})
        later = NotedArguments(data, len(is_alive), len(data.later))
        for row, period in enumerate(data.later):
            if last_day is not None and period.until > last_day:
                break
            self.process.advance(period)
            arguments = self.observations.arguments(self.process)
            later.note(row, arguments)
            is_sound = is_alive & ~self.process.has_failed()[:, 0]
            if not is_sound.any():
                continue
            if problem := self.observations.describe_unfit(of_filters(arguments, is_sound), period.until):
                raise RunError(problem)
        return self.observations.simulate(later, observing_streams)


def _normalise(log_weights: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights relative to each filter's `highest`, and the log of their mean before that."""
    if log_weights.shape[1] == 1:
        return np.ones(log_weights.shape), np.where(np.isfinite(highest), highest, -math.inf)
    with np.errstate(invalid="ignore"):
        weights = bulk.exp(log_weights - highest[:, None])
    sums = np.empty(len(weights))
    _sum_rows(weights, sums)
    log_means = highest + bulk.log(sums / weights.shape[1])
    return weights, np.where(np.isfinite(highest), log_means, -math.inf)


@bare_kernel
def _seed_particles(filters: np.ndarray, streams: np.ndarray, seeds: np.ndarray, run_streams: np.ndarray) -> None:
    particles = len(run_streams) // max(len(filters), 1)
    for place in range(len(filters)):
        for word in range(STATE_WORDS):
            seed = next_word(streams[filters[place]])
            seeds[filters[place], word] = seed
            for particle in range(particles):
                run_streams[place * particles + particle, word] = split_word(seed, particle)


@bare_kernel
def _draw_ancestors(
    weights: np.ndarray, places: np.ndarray, filters: np.ndarray, streams: np.ndarray, ancestors: np.ndarray
) -> None:
    """Systematic resampling. The loops have no branch that the weights decide, since a CPU could not predict it."""
    particles = weights.shape[1]
    for kept in range(len(places)):
        own_weights = weights[places[kept]]
        own_ancestors = ancestors[kept]
        total = 0.0
        last_with_weight = 0
        for particle in range(particles):
            total += own_weights[particle]
            last_with_weight = particle if own_weights[particle] > 0.0 else last_with_weight
            own_ancestors[particle] = 0

        # Each particle marks the first copy that follows its own.
        scale = particles / total
        offset = uniform(streams[filters[kept]])
        so_far = 0.0
        for particle in range(last_with_weight):
            so_far += own_weights[particle]
            following = int(so_far * scale + offset)
            if following < particles:
                own_ancestors[following] = particle + 1

        ancestor = 0
        for particle in range(particles):
            ancestor = max(ancestor, own_ancestors[particle])
            own_ancestors[particle] = ancestor


@bare_kernel
def _sum_rows(numbers: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(numbers)):
        total = 0.0
        for column in range(numbers.shape[1]):
            total += numbers[row, column]
        sums[row] = total
