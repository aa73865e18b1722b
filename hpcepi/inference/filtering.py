"""The bootstrap particle filter, for a model in TOML."""

import math
from dataclasses import dataclass

import numpy as np

from hpcepi.data.spec import Data, Period
from hpcepi.design.parameters import Values
from hpcepi.errors import InputError, RunError
from hpcepi.inference.lane_model import LaneProblem
from hpcepi.inference.likelihood import Estimates, Followed, Likelihood
from hpcepi.inference.observing import Arguments, Notebook, of_filters, of_particles
from hpcepi.inference.scenarios import Scenario
from hpcepi.inference.space import Space
from hpcepi.inference.swarm import PausedRuns, Swarm, sum_rows
from hpcepi.models.interface import Batch
from hpcepi.models.toml.lanes.layout import ENDED
from hpcepi.models.toml.lower.program import Fault
from hpcepi.models.toml.model import TomlModel
from hpcepi.rng import bulk
from hpcepi.rng.generator import STATE_WORDS, split_mix

_VALUES_AT_ONCE = 2**18
_ANCESTORS_AT_ONCE = 2**25


@dataclass
class _History:
    """What is needed to trace a path back. The seeds of a row are those of the way to it."""

    seeds: np.ndarray  # [row, filter, word]
    ancestors: np.ndarray  # [row, filter, particle]
    picks: np.ndarray  # [filter, row]; any particle, whose arguments give the row's prediction
    predictions: Notebook

    def trace_streams(self, line: np.ndarray) -> np.ndarray:
        """Return the streams of the ancestors of one last particle of each filter, as [row, filter, word]."""
        rows, filters, _ = self.ancestors.shape
        streams = np.empty_like(self.seeds)
        for row in reversed(range(rows)):
            line = self.ancestors[row, np.arange(filters), line].astype(np.int64)
            streams[row] = split_mix(self.seeds[row].view(np.uint64), line)
        return streams


class ParticleFilter(Likelihood):
    def __init__(
        self, model: TomlModel, data: Data, point: Values, names: list[str], *, is_deterministic: bool
    ) -> None:
        super().__init__(data, point, names, is_deterministic=is_deterministic)
        self._model = model
        self._problem = LaneProblem(model, point, names)
        self._observing = self._problem.make_observing(data)
        self._most_to_come = self._observing.find_most_to_come()
        self.most_runs = max(_VALUES_AT_ONCE // model.count_values(point), model.count_lanes())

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
        parameters, is_sound, room = self._problem.screen(values)
        if not is_sound.all():
            estimates.fail(np.flatnonzero(~is_sound))
            estimates.first_error = self._describe_unsound(values[is_sound.argmin()])
        runner = self._model.runner(room, keeps_outcomes=False)
        swarm = Swarm(runner, np.repeat(parameters, particles, axis=0), particles, streams, self._problem.tallied)

        for row, period in enumerate(self.data.rows):
            swarm.advance_through(period)
            cells = self._problem.read_observed(swarm, swarm.shape, parameters[swarm.filters, None])
            arguments = self._observing.arguments(cells, period.until)
            log_weights = self._observing.log_weights(arguments, row, swarm.shape)
            highest = log_weights.max(axis=1)
            self._note_errors(estimates, swarm, np.isnan(highest), arguments, row, values)
            if with_misses:
                for place in np.flatnonzero((highest == -math.inf) & ~estimates.has_failed[swarm.filters]).tolist():
                    miss = self._observing.find_miss(of_filters(arguments, [place]), row)
                    estimates.misses[swarm.filters[place]] = miss
            if history:
                history.seeds[row] = swarm.seeds
                history.predictions.note(row, of_particles(arguments, history.picks[swarm.filters, row]), swarm.filters)

            weights, log_means = _weigh(log_weights, highest)
            so_far = estimates.log_likelihoods[swarm.filters] + log_means
            with np.errstate(invalid="ignore"):
                goes_on = so_far + self._most_to_come[row] > at_least[swarm.filters]
            estimates.log_likelihoods[swarm.filters] = np.where(goes_on, so_far, -math.inf)
            if not goes_on.any():
                break
            if self.is_deterministic and particles == 1 and goes_on.all():  # resampling would change nothing
                continue
            ancestors = swarm.resample(weights, goes_on)
            if history:
                history.ancestors[row, swarm.filters] = ancestors
        return estimates

    def _describe_unsound(self, values: np.ndarray) -> str:
        try:
            self._model.check(self.values_at(values))
        except InputError as error:
            return self.locate_error(values, str(error))
        raise AssertionError("the model accepts values that its screen refuses")

    def _note_errors(
        self,
        estimates: Estimates,
        swarm: Swarm,
        is_unfit: np.ndarray,
        arguments: Arguments,
        row: int,
        values: np.ndarray,
    ) -> None:
        statuses = swarm.runs.status.reshape(swarm.shape)
        has_fault = statuses.max(axis=1) > ENDED
        places = np.flatnonzero(has_fault | is_unfit)
        if not len(places):
            return
        first = int(places[0])
        if estimates.would_fail_first(swarm.filters[first]):
            if has_fault[first]:
                run = first * swarm.particles + int((statuses[first] > ENDED).argmax())
                message = self._model.diagnose(swarm.runner, swarm.runs.only(run))
            else:
                message = self._observing.describe_error(of_filters(arguments, [first]), self.data.rows[row].until)
            estimates.first_error = self.locate_error(values[swarm.filters[first]], message)
        estimates.fail(swarm.filters[places])

    def iterate(self, swarms: np.ndarray, jitter: np.ndarray, space: Space, streams: np.ndarray) -> np.ndarray:
        """A particle that fails gets no weight. A row that no particle fits is passed over."""
        filters, particles, size = swarms.shape
        can_change = self._problem.find_changeable()
        step_at_row = np.where(can_change, jitter / math.sqrt(len(self.data.rows)), 0.0)[:, None]
        first_step = np.where(can_change, step_at_row, jitter[:, None])
        swarms = swarms + first_step * bulk.normals(streams, particles * size).reshape(swarms.shape)
        parameters, is_sound, room = self._problem.screen(space.to_values(swarms).reshape(-1, size))
        runner = self._model.runner(room, keeps_outcomes=False)
        swarm = Swarm(runner, parameters, particles, streams, self._problem.tallied)
        swarm.runs.status[~is_sound] = Fault.BAD_RATE

        every_filter = np.ones(filters, bool)
        for row, period in enumerate(self.data.rows):
            for at in np.flatnonzero(can_change) if row else ():
                swarms[:, :, at] += step_at_row[:, :, at] * bulk.normals(streams, particles)
                swarm.view(self.names[at])[:, 0] = space.axes[at].to_values(swarms[:, :, at]).ravel()
            swarm.advance_through(period)
            arguments = self._observing.arguments(self._problem.read_observed(swarm, swarm.shape), period.until)
            log_weights = self._observing.log_weights(arguments, row, swarm.shape)
            log_weights[np.isnan(log_weights) | (swarm.runs.status.reshape(swarm.shape) > ENDED)] = -math.inf
            log_weights[log_weights.max(axis=1) == -math.inf] = 0.0
            weights, _ = _weigh(log_weights, log_weights.max(axis=1))
            ancestors = swarm.resample(weights, every_filter)
            swarms = swarms.reshape(-1, size).take(ancestors + particles * swarm.filters[:, None], axis=0)
        return swarms

    def most_followed(self, particles: int) -> int:
        return max(1, min(4 * self.most_runs, _ANCESTORS_AT_ONCE // len(self.data.rows)) // particles)

    def follow(
        self, values: np.ndarray, particles: int, streams: np.ndarray, batch: Batch, future: Values | None
    ) -> Followed:
        filters = len(values)
        rows = len(self.data.rows)
        side_streams = bulk.words(streams, STATE_WORDS)  # for all that is drawn outside the filter itself
        picks = (bulk.uniforms(side_streams, rows + 1) * particles).astype(np.int64)
        history = _History(
            seeds=np.zeros((rows, filters, STATE_WORDS), np.int64),
            ancestors=np.zeros((rows, filters, particles), np.min_scalar_type(particles)),
            picks=picks,
            predictions=Notebook(self.data, filters, rows),
        )
        estimates = self._estimate(values, particles, streams, np.full(filters, -math.inf), True, history)
        is_alive = estimates.log_likelihoods > -math.inf

        # The last row has been resampled too, so any particle after it is one that is drawn by weight.
        streams_of_paths = history.trace_streams(picks[:, -1])
        paths = self._problem.start(values, batch, streams_of_paths[0].copy(), is_alive)
        fitted = Notebook(self.data, filters, rows)
        for row, period in enumerate(self.data.rows):
            if row:
                paths.runs.streams[:] = streams_of_paths[row]
            fitted.note(row, self._observe(paths, period))

        paths.runs.streams[:] = batch.streams
        forecast = self._forecast(paths, future, is_alive)
        self._problem.finish(paths, batch, values, is_alive)
        simulated = np.concatenate([fitted.draw(side_streams), forecast], axis=1)
        simulated[~is_alive] = math.nan
        return Followed(estimates, history.predictions.draw(side_streams), simulated)

    def _forecast(self, paths: PausedRuns, future: Values | None, is_alive: np.ndarray) -> np.ndarray:
        """Take the paths through the later periods, and return their simulated observations."""
        observing_streams = bulk.words(paths.runs.streams, STATE_WORDS)
        if future:
            Scenario(self._model, self._problem, self.point, future, self.data.rows[-1].until).begin(paths, is_alive)
        last_day = self._model.last_day({**self.point, **(future or {})})
        later = Notebook(self.data, len(is_alive), len(self.data.later))
        for row, period in enumerate(self.data.later):
            if period.until > last_day:
                break
            arguments = self._observe(paths, period)
            later.note(row, arguments)
            is_sound = is_alive & (paths.runs.status <= ENDED)
            if is_sound.any() and (
                problem := self._observing.describe_unfit(of_filters(arguments, is_sound), period.until)
            ):
                raise RunError(problem)
        return later.draw(observing_streams)

    def _observe(self, paths: PausedRuns, period: Period) -> Arguments:
        paths.advance_through(period)
        return self._observing.arguments(self._problem.read_observed(paths, (len(paths.runs), 1)), period.until)


def _weigh(log_weights: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights relative to each filter's `highest`, and the log of their mean before that."""
    if log_weights.shape[1] == 1:
        return np.ones(log_weights.shape), np.where(np.isfinite(highest), highest, -math.inf)
    with np.errstate(invalid="ignore"):
        weights = bulk.exp(log_weights - highest[:, None])
    sums = np.empty(len(weights))
    sum_rows(weights, sums)
    log_means = highest + bulk.log(sums / weights.shape[1])
    return weights, np.where(np.isfinite(highest), log_means, -math.inf)
