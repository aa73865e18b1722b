"""Running replicates that each have parameter values of their own, or that each follow a particle filter."""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.engine.problems import key_of, make_likelihood
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import RunError
from hpcepi.inference.lane_model import LaneProblem
from hpcepi.inference.likelihood import Followed
from hpcepi.inference.outcome import FitOutcome
from hpcepi.inference.whole_runs import one_run_of, prepare
from hpcepi.models.interface import Batch, Model, Tables
from hpcepi.models.toml.model import TomlModel
from hpcepi.rng.generator import streams
from hpcepi.store.block import Block, Observed
from hpcepi.strategies.fitting.pilot import Choice, choose_particles
from hpcepi.study.spec import Study

_MOST_FILTERS_TIMED = 1000
_VALUES_IN_LANES = 2**21  # of a batch


def _draws_of(study: Study, fit: FitOutcome | None) -> list[list[float]]:
    if fit:
        return fit.draws
    if study.draws:
        return study.draws.values
    return [list(study.points.stand_ins.values())]


class InferringSimulation(Simulation):
    """Replicate r takes draw r, modulo their number. In a study with [fit], the draws are those of `fit`."""

    batch_seconds = 0.25  # since each row of the data costs some time in Python, however few the replicates

    def __init__(self, study: Study, model: Model, point: int, fit: FitOutcome | None) -> None:
        if fit and fit.failure:
            raise RunError(f"there is no fit, since {fit.failure}")
        self._fit = fit
        self._names = list(study.points.stand_ins)
        self._draws = np.array(_draws_of(study, fit), float)
        self._followed: Followed | None = None  # of the latest batch
        super().__init__(study, model, point)

        # In a scenario all points share the time up to the last row, and so its values and its streams.
        self._past = dict(self._parameters)
        self._future: Values | None = None
        self._filter_key = key_of(study, self._stream_key.hex(), "filter")
        self._pilot_name = study.points.keys[point]
        if study.draws and study.data:
            self._past |= study.draws.past
            self._future = {name: self._parameters[name] for name in study.draws.past}
            self._filter_key = key_of(study, "past", "filter")
            self._pilot_name = "past"
        if study.data:
            self._likelihood = make_likelihood(study, model, self._past, self._names)

    def _prepare(self, parameters: Values, tables: Tables) -> None:
        """Each run prepares for itself."""

    def _find_tables(self, parameters: Values, scratch: object) -> Tables:
        return {} if self._names else super()._find_tables(parameters, None)

    @cached_property
    def choice(self) -> Choice:
        """Of the number of particles."""
        assert self.study.data
        given = self.study.data.particles
        if self._likelihood.is_deterministic:
            return Choice(1, math.nan)
        if self._fit:
            return Choice(self._fit.particles_for_paths, math.nan)
        if given:
            return Choice(given, math.nan)
        return self._run_pilot().for_paths(of_many_draws=len(self._draws) > 1)

    def _run_pilot(self) -> Choice:
        """It runs at the draw that lies nearest to the middle of all."""
        ranks = np.argsort(np.argsort(self._draws, axis=0, kind="stable"), axis=0)
        values = self._draws[np.square(2 * ranks - len(ranks)).sum(axis=1).argmin()]
        plan = choose_particles(values)
        job = next(plan).job
        try:
            while True:
                own_streams = streams(key_of(self.study, self._pilot_name, "pilot", job.particles), 0, len(job))
                estimates = self._likelihood.estimate(job.places, job.particles, own_streams)
                if estimates.has_failed.any():  # more particles would only fail more surely
                    return Choice(job.particles, math.nan)
                job = plan.send(estimates.log_likelihoods).job
        except StopIteration as end:
            return end.value

    def time_a_particle(self, seconds: float) -> float:
        """Return how long one takes through all the data, from a trial of about so many seconds."""
        particles = self.choice.particles
        filters = 1
        while True:
            values = np.tile(self._draws[0], (filters, 1))
            began = time.perf_counter()
            with np.errstate(all="ignore"):
                self._likelihood.estimate(values, particles, streams(self._filter_key, 0, filters))
            taken = time.perf_counter() - began
            if taken > seconds / 4 or filters >= _MOST_FILTERS_TIMED:
                return taken / (filters * particles)
            filters *= 4

    def largest_batch(self, start: int) -> int:
        if self.study.data:
            return min(super().largest_batch(start), self._likelihood.most_followed(self.choice.particles))
        if isinstance(self.model, TomlModel):
            return min(super().largest_batch(start), _VALUES_IN_LANES // self.model.count_values(self._parameters) + 1)
        return super().largest_batch(start)

    def _simulate(self, batch: Batch, start: int) -> None:
        runs = len(batch.streams)
        values = self._draws[np.arange(start, start + runs) % len(self._draws)]
        own = batch._replace(outcomes=np.full((runs, len(self.model.outcomes)), math.nan))
        log_likelihoods = np.empty((runs, 0))
        if self.study.data:
            filter_streams = streams(self._filter_key, start, start + runs)
            with np.errstate(all="ignore"):
                followed = self._likelihood.follow(values, self.choice.particles, filter_streams, own, self._future)
            self._followed = followed
            log_likelihoods = followed.estimates.log_likelihoods[:, None]
            self._blank_out(own, log_likelihoods[:, 0] == -math.inf)
        else:
            self._simulate_draws(values, own)
        batch.outcomes[:] = np.hstack([own.outcomes, self._derive(values), values, log_likelihoods])

    def _simulate_draws(self, values: np.ndarray, batch: Batch) -> None:
        if isinstance(self.model, TomlModel):
            problem = LaneProblem(self.model, self._parameters, self._names)
            every_run = np.ones(len(values), bool)
            problem.finish(problem.start(values, batch, batch.streams, every_run), batch, values, every_run)
            return
        for run, own_values in enumerate(values):
            self.model.simulate(prepare(self.model, self._with(own_values)), one_run_of(batch, run))

    def _with(self, values: np.ndarray) -> Values:
        return {**self._parameters, **dict(zip(self._names, values.tolist(), strict=True))}

    def _derive(self, values: np.ndarray) -> np.ndarray:
        if not self._names or not self.model.derived:
            return np.empty((len(values), 0))
        derived = [self.model.derive(self._with(own_values)) for own_values in values]
        return np.array([[of_run[name] for name in self.model.derived] for of_run in derived], float)

    def _blank_out(self, batch: Batch, has_no_path: np.ndarray) -> None:
        """Such a replicate has every day, so that no day after its end is filled in, but no value on any."""
        traced = has_no_path[: len(batch.trajectories)]
        batch.trajectories[traced] = math.nan
        for array in (batch.outcomes, batch.recorded, batch.latest):
            array[has_no_path] = math.nan
        batch.lengths[has_no_path] = max(self._room_for_days, len(batch.slots))
        batch.cut_off[has_no_path] = 0

    def run(self, start: int, stop: int, trajectory_count: int | None = None) -> Block:
        block = super().run(start, stop, trajectory_count)
        if self._followed is None:
            return block
        estimates, predicted, simulated = self._followed
        particles, deviations = (np.full(stop - start, number) for number in self.choice)
        observed = Observed(particles, deviations, estimates.has_failed, estimates.misses, predicted, simulated)
        errors = {start + int(estimates.has_failed.argmax()): estimates.first_error} if estimates.first_error else {}
        return replace(block, observed=observed.as_rows(), errors=errors)
