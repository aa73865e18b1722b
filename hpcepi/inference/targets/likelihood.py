"""The likelihood of targets, with or without data: the mean over whole runs of the density of what was measured.

With a particle filter, it is the filter's estimate times that mean over paths which are drawn from it and go on to
their end. That is unbiased too (Andrieu, Doucet and Holenstein, 2010).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpcepi.errors import RunError
from hpcepi.inference.importance_sampling import pick_runs_by_weight, streams_of_runs
from hpcepi.inference.likelihood import Estimates, Likelihood, PathFilters, PredictiveDraws, StateSpaceModel
from hpcepi.inference.priors.space import ParameterSpace
from hpcepi.inference.targets.free_runs import FreeRuns, batch_of_outcomes
from hpcepi.rng import algebra, bulk, special
from hpcepi.rng.generator import STATE_WORDS


class TargetLikelihood(Likelihood):
    def __init__(self, system: StateSpaceModel) -> None:
        self._of_data = replace(system, targets={}).likelihood() if system.data.sources else None
        self._free_runs = FreeRuns(system)
        super().__init__(system, system.process())
        self._places = [list(system.model.outcomes).index(name) for name in system.targets]
        self._values, self._errors = np.array([(one.value, one.sd) for one in system.targets.values()]).T

    def _log_density(self, outcomes: np.ndarray) -> np.ndarray:
        """A run in which an outcome is empty has none."""
        deviations = (outcomes[:, self._places] - self._values) / self._errors
        of_targets = -0.5 * deviations * deviations - bulk.log(self._errors) - special.HALF_LOG_TWO_PI
        return np.nan_to_num(algebra.total(of_targets, axis=1), nan=-math.inf, neginf=-math.inf)

    def _weigh(self, values: np.ndarray, particles: int, streams: np.ndarray) -> Estimates:
        """Return an estimate for each run. `values` has a row for each, and `streams` one for each filter."""
        own_streams = streams_of_runs(streams, particles).reshape(-1, STATE_WORDS)
        if self._of_data is None:
            ran = self._free_runs.run(values, own_streams)
            first_error = next(filter(None, ran.errors), "")
            estimates = replace(Estimates.blank(len(values)), has_failed=ran.has_failed, first_error=first_error)
            outcomes = ran.outcomes
        else:
            shared = None
            if self.system.model.can_pause and not self.system.is_deterministic:
                shared = PathFilters(values[::particles], streams, np.arange(len(values)) // particles)
            batch = batch_of_outcomes(self.system.model, bulk.words(own_streams, STATE_WORDS))
            is_traced = np.zeros(len(values), bool)
            of_filter = particles if shared else 1
            estimates = self._of_data.sample_paths(
                values, of_filter, own_streams, batch, is_traced, None, shared
            ).estimates
            outcomes = batch.outcomes
        estimates.numbers += self._log_density(outcomes)[:, None]
        return estimates

    def _estimate(
        self, values: np.ndarray, particles: int, streams: np.ndarray, at_least: np.ndarray, with_misses: bool
    ) -> Estimates:
        at_first = streams.copy()
        try:
            of_runs = self._weigh(np.repeat(values, particles, axis=0), particles, streams)
        except RunError as error:  # a path has failed after the last row
            if len(values) == 1:
                streams[:] = bulk.words(at_first, STATE_WORDS)
                failed = Estimates.blank(1)
                return replace(
                    failed, numbers=failed.numbers - math.inf, has_failed=~failed.has_failed, first_error=str(error)
                )
            streams[:] = at_first
            rows = [slice(row, row + 1) for row in range(len(values))]
            return Estimates.joined(
                [self._estimate(values[row], particles, streams[row], at_least, False) for row in rows]
            )
        has_failed = np.logical_or.reduce(of_runs.has_failed.reshape(-1, particles), axis=1)
        means = algebra.log_mean_exp(of_runs.numbers.reshape(-1, particles), axis=1)
        numbers = np.where(has_failed, -math.inf, means)[:, None]
        return Estimates(numbers, has_failed, of_runs.first_error, misses=of_runs.misses[::particles])

    def filter_perturbed(
        self, thetas: np.ndarray, sd: np.ndarray, space: ParameterSpace, streams: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As for whole runs with data. A fit that would need it beside a particle filter is refused."""
        filters, particles, size = thetas.shape
        thetas = thetas + sd[:, None] * bulk.normals(streams, particles * size).reshape(thetas.shape)
        log_weights = self._weigh(space.to_values(thetas).reshape(-1, size), particles, streams).totals
        return pick_runs_by_weight(thetas, log_weights.reshape(filters, particles), streams)

    def sample_paths(self, *arguments: Any, **options: Any) -> PredictiveDraws:
        raise NotImplementedError("replicates follow only the data")
