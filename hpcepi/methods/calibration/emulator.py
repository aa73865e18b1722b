"""The likelihood that an emulator gives: a synthetic one (Wood, 2010; Meeds and Welling, 2014).

The outputs of a run are taken as jointly normal, each on a scale that suits it. Gaussian processes follow their means
and the logarithms of their variances. The emulator's own error adds to the noise of a run and of the measurement.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.design.stages import Evaluation, Target
from hpcepi.inference.priors.space import ParameterSpace
from hpcepi.methods.calibration.groups import find_other_group
from hpcepi.methods.calibration.warnings import Hits
from hpcepi.methods.emulation.gaussian_process import (
    MOST_INDUCING,
    GaussianProcess,
    emulate_link,
    emulate_share,
    logistic,
)
from hpcepi.methods.emulation.warps import Warp, choose_warp
from hpcepi.rng import algebra, bulk, special
from hpcepi.summaries.charts import evenly_spaced

_NEAR = 3.0  # runs within so many spreads of the latest wave from all targets count fully
_SLACK = 0.2  # of the further distance; the error that is put up with at the others
_MEDIAN_OF_CHI_SQUARED = 0.455
_WORK_OF_A_PREDICTION = 300_000  # the outputs times the square of their inducing points
_INDUCING_OF_VARIANCE = 32
_RUNS_FOR_VARIANCE = 1000
_NOISE_WORTH_FOLLOWING = 0.05  # of the measurement's variance
_ROUNDING = math.sqrt(1 / 12)  # the sd that a whole number has by being whole
_ERRORS_FROM_ZERO = 4.5  # that a measurement must lie, to be taken to another scale
_WIDTH_OF_HITS = 0.1  # of the variance of a prediction
_ROWS_AT_ONCE = 1024


class Measurements(NamedTuple):
    values: np.ndarray
    errors: np.ndarray  # their sd


class Coordinates:
    """From values to the emulator's inputs, in which the priors have a spread of 1. Positive ones go by their logs."""

    def __init__(self, space: ParameterSpace, unread: list[str], prior_values: np.ndarray) -> None:
        self._places = [at for at, name in enumerate(space.names) if name not in unread]
        priors = [space.priors[space.names[at]] for at in self._places]
        is_positive = prior_values[:, self._places].min(axis=0) > 0
        self._is_logged = is_positive & [
            prior.family == "lognormal" or (prior.bounds[0] > 0 and not prior.has_moving_bounds) for prior in priors
        ]
        sample = self._logged(prior_values)
        low, self._centre, high = np.quantile(sample, [0.16, 0.5, 0.84], axis=0)
        self._spread = np.where(high > low, (high - low) / 2, 1.0)

    def _logged(self, values: np.ndarray) -> np.ndarray:
        own = values[:, self._places]
        return np.where(self._is_logged, bulk.log(own), own)

    def of(self, values: np.ndarray) -> np.ndarray:
        return (self._logged(values) - self._centre) / self._spread


class Output:
    """One target. `far` is how far each run lies beyond those that matter, and `spread` is the unit of that."""

    def __init__(
        self,
        inputs: np.ndarray,
        numbers: np.ndarray,
        measured: tuple[float, float],
        far: np.ndarray,
        spread: float,
        most: int,
    ) -> None:
        value, error = measured
        self.is_whole = bool((numbers == np.rint(numbers)).all())
        is_count = self.is_whole and error < _ROUNDING
        self.warp = Warp()
        if value >= 0 and (is_count or value > _ERRORS_FROM_ZERO * error):
            self.warp = choose_warp(inputs, numbers, 1.0 / np.square(1.0 + far * far), offset=float(self.is_whole))
        self.value, self.variance, self.log_stretch = _warp_measurement(self.warp, value, error, is_count)

        self.inputs = inputs
        self.warped = self.warp.apply(numbers)
        unit = float(self.warp.apply(np.array(value + spread))) - self.value
        self.slack = np.square(_SLACK * far * unit)
        self._most = most
        self.process = GaussianProcess(inputs, self.warped, self.slack, most_inducing=most)
        self.noise = self.process.nugget  # the variance of a run, where `variances` are 0
        self.variances: list[GaussianProcess] = []
        self._note_residuals()

    def _note_residuals(self) -> None:
        left_out = self.process.leave_each_out()
        self.residuals = -left_out.mean
        self.doubts = left_out.variance  # the emulator's share of their variance

    @property
    def has_chance(self) -> bool:
        return self.noise > _NOISE_WORTH_FOLLOWING * self.variance

    def noise_at(self, inputs: np.ndarray, shared: np.ndarray | float = 0.0) -> np.ndarray:
        own = sum((process.mean(inputs) for process in self.variances), np.zeros(len(inputs)))
        return self.noise * bulk.exp(np.clip(own + shared, -6.0, 6.0))

    def count_hits(self, runs: np.ndarray, variances: np.ndarray) -> Hits:
        """A run counts by a bell around the measurement. The other runs predict it with these variances."""
        width = self.variance + _WIDTH_OF_HITS * variances + 1e-300
        misses = self.warped[runs] - self.value
        predicted = misses - self.residuals[runs]

        def expect(width: np.ndarray) -> np.ndarray:
            return np.sqrt(width / (width + variances)) * bulk.exp(-0.5 * predicted * predicted / (width + variances))

        seen = algebra.total(bulk.exp(-0.5 * misses * misses / width))
        variance = float(algebra.total(expect(width / 2) - np.square(expect(width))))
        return Hits(float(seen), float(algebra.total(expect(width))), math.sqrt(max(variance, 0.0)))

    def refit(self, noise: np.ndarray) -> None:
        """With the variance of each run."""
        self.process = GaussianProcess(
            self.inputs, self.warped, self.slack + noise, self.process, most_inducing=self._most
        )
        self._note_residuals()


def _warp_measurement(warp: Warp, value: float, error: float, is_count: bool) -> tuple[float, float, float]:
    """Return the mean, the variance and the log of the mass that its density has on the other scale."""
    if is_count or error == 0 or warp.power == 1:
        slope = float(warp.slope(np.array(value)))
        deviation = slope * (_ROUNDING if is_count else error)
        return float(warp.apply(np.array(value))), deviation * deviation, float(bulk.log(slope))
    steps = np.arange(-40, 41) / 10
    weights = bulk.exp(-0.5 * steps * steps)
    stretched = weights * warp.slope(value + error * steps)
    warped = warp.apply(value + error * steps)
    mass = algebra.total(stretched)
    mean = algebra.total(stretched * warped) / mass
    variance = algebra.total(stretched * np.square(warped - mean)) / mass
    return float(mean), float(variance), float(bulk.log(mass / algebra.total(weights)))


def _emulate_variance(
    inputs: np.ndarray, squares: np.ndarray, noise: np.ndarray, others: np.ndarray
) -> GaussianProcess:
    """Return the log of the factor that `noise` lacks. The last three are [output, run], and `others` add to it."""

    def linearise(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = noise * bulk.exp(logs)
        share = own / (own + others)
        information = np.maximum(algebra.total(0.5 * share * share), 1e-4)
        return algebra.total(0.5 * share * (squares / (own + others) - 1.0)) / information, 1.0 / information

    return emulate_link(inputs, np.zeros(len(inputs)), linearise, scale=0.5, most_inducing=_INDUCING_OF_VARIANCE)


class Moments(NamedTuple):
    """Each is [row, output], on the outputs' own scales."""

    means: np.ndarray
    noise: np.ndarray  # the variance of a run
    doubts: np.ndarray  # that of the emulator's error


class Emulator:
    """`numbers` is [run, output], with NaN where a run has given none. `is_latest` marks the runs of the last wave."""

    def __init__(self, inputs: np.ndarray, numbers: np.ndarray, measured: Measurements, is_latest: np.ndarray) -> None:
        has_values = np.isfinite(numbers).all(axis=1)
        self.thresholds = find_other_group(numbers[has_values & is_latest], measured.values, measured.errors)
        is_used = self.is_used(numbers)
        self._chance = None  # that a run has values, and falls into the group of the targets
        if not is_used.all():
            self._chance = emulate_share(inputs, is_used.astype(float), np.ones(len(inputs)))
        inputs, numbers, is_latest = inputs[is_used], numbers[is_used], is_latest[is_used]

        far, spreads = _measure_distances(numbers, measured, is_latest)
        most = min(MOST_INDUCING, max(int(math.sqrt(_WORK_OF_A_PREDICTION / numbers.shape[1])), 64))
        self.outputs = [
            Output(inputs, own, (value, error), far, spread, most)
            for own, value, error, spread in zip(numbers.T, *measured, spreads, strict=True)
        ]
        # A run that chance has taken a little further counts too, or the noise would seem less than it is. Those of a
        # long tail do not, since they say nothing of the density at the targets.
        predicted = np.column_stack([output.warp.undo(output.warped - output.residuals) for output in self.outputs])
        is_aimed_near = (np.abs(predicted - measured.values) <= _NEAR / 2 * spreads).all(axis=1)
        near = np.flatnonzero((far == 0) | (is_aimed_near & (far < _NEAR / 2)))
        near = near[evenly_spaced(len(near), _RUNS_FOR_VARIANCE)]
        self._shared_variance: GaussianProcess | None = None
        self._follow_noise(inputs, near)
        noise = self._noise_at(inputs[near]).T
        expected = noise + np.array([output.doubts[near] for output in self.outputs])
        self.hits = [one.count_hits(near, own) for one, own in zip(self.outputs, expected, strict=True)]
        self.deviations = (np.array([output.residuals[near] for output in self.outputs]) / np.sqrt(expected)).T
        self._correlation = _shrunk_correlation(self.deviations)
        self._corrections = np.maximum(algebra.mean(self.deviations * self.deviations), 1.0)

    def is_used(self, numbers: np.ndarray) -> np.ndarray:
        lowest, highest = self.thresholds
        return (np.isfinite(numbers) & (numbers >= lowest) & (numbers <= highest)).all(axis=1)

    def _follow_noise(self, inputs: np.ndarray, near: np.ndarray) -> None:
        """What all outputs' variances do alike is known best, so that is learnt first."""
        noisy = [output for output in self.outputs if output.has_chance]
        squares = np.array([np.square(output.residuals[near]) for output in noisy])
        doubts = np.array([output.doubts[near] for output in noisy])
        shared: np.ndarray | float = 0.0
        if len(noisy) > 1:
            noise = np.array([np.full(len(near), output.noise) for output in noisy])
            self._shared_variance = _emulate_variance(inputs[near], squares, noise, doubts)
            shared = self._shared_variance.mean(inputs)
        for place, output in enumerate(noisy):
            noise = output.noise_at(inputs, shared)[None, near]
            output.variances.append(_emulate_variance(inputs[near], squares[place, None], noise, doubts[place, None]))
            output.refit(output.noise_at(inputs, shared))

    def _noise_at(self, inputs: np.ndarray) -> np.ndarray:
        shared = self._shared_variance.mean(inputs) if self._shared_variance else 0.0
        return np.column_stack(
            [
                one.noise_at(inputs, shared if one.variances else 0.0) + bool(one.variances) * one.process.nugget
                for one in self.outputs
            ]
        )

    def moments(self, inputs: np.ndarray) -> Moments:
        means, doubts = np.array([output.process.predict(inputs) for output in self.outputs]).transpose(1, 2, 0)
        return Moments(means, self._noise_at(inputs) * self._corrections, doubts * self._corrections)

    def compare(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Return the measurements less the means, and the covariance of that as [row, output, output]."""
        deviations = np.sqrt(moments.noise)
        covariances = self._correlation * deviations[:, :, None] * deviations[:, None, :]
        diagonal = np.arange(len(self.outputs))
        covariances[:, diagonal, diagonal] += moments.doubts + [output.variance for output in self.outputs]
        return np.array([output.value for output in self.outputs]) - moments.means, covariances

    def log_likelihood(self, inputs: np.ndarray, temperature: float) -> np.ndarray:
        misses, covariances = self.compare(self.moments(inputs))
        lower = algebra.cholesky(covariances)
        whitened = algebra.solve_lower(lower, misses)
        of_outputs = -0.5 * whitened * whitened - bulk.log(np.diagonal(lower, axis1=1, axis2=2))
        of_outputs += [output.log_stretch - special.HALF_LOG_TWO_PI for output in self.outputs]
        logs = temperature * algebra.total(of_outputs, axis=1)
        return logs + bulk.log(logistic(self._chance.mean(inputs))) if self._chance else logs


def _measure_distances(
    numbers: np.ndarray, measured: Measurements, is_latest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each run lies beyond those that matter, and the unit of that for each output."""
    squares = np.square(numbers - measured.values)
    of_latest = squares[is_latest] if is_latest.any() else squares
    least = np.where((numbers == np.rint(numbers)).all(axis=0), 1.0, 1e-12 * squares.max(axis=0) + 1e-300)
    spreads = np.sqrt(np.median(of_latest, axis=0) / _MEDIAN_OF_CHI_SQUARED + np.square(measured.errors) + least)
    distances = (np.sqrt(squares) / spreads).max(axis=1)
    near = max(_NEAR, float(np.quantile(distances[is_latest] if is_latest.any() else distances, 0.9)))
    return np.maximum(distances - near, 0.0), spreads


def _shrunk_correlation(deviations: np.ndarray) -> np.ndarray:
    """It is drawn towards none, by the share of it that chance would explain (Schäfer and Strimmer, 2005)."""
    runs, outputs = deviations.shape
    moments = algebra.product(deviations.T, deviations) + 1e-200 * np.eye(outputs)
    sizes = np.sqrt(np.diagonal(moments))
    correlation = moments / sizes / sizes[:, None]
    apart = np.square(correlation[np.triu_indices(outputs, 1)])
    if not apart.any():
        return np.eye(outputs)
    shrinkage = min(max(float(algebra.total(np.square(1.0 - apart)) / algebra.total(apart)) / runs, 1e-4), 1.0)
    return (1.0 - shrinkage) * correlation + shrinkage * np.eye(outputs)


class EmulatedLikelihood(Target):
    """It is raised to the power `temperature`."""

    def __init__(self, emulator: Emulator, coordinates: Coordinates, temperature: float) -> None:
        self._emulator = emulator
        self._coordinates = coordinates
        self._temperature = temperature

    def evaluate(
        self, values: np.ndarray, particles: int, streams: np.ndarray, *, at_least: np.ndarray | None = None
    ) -> Evaluation:
        inputs = self._coordinates.of(values)
        parts = [
            self._emulator.log_likelihood(inputs[first : first + _ROWS_AT_ONCE], self._temperature)
            for first in range(0, len(inputs), _ROWS_AT_ONCE)
        ]
        logs = np.nan_to_num(np.concatenate([np.empty(0), *parts]), nan=-math.inf, neginf=-math.inf)
        return Evaluation(logs[:, None], np.zeros(len(values), bool))
