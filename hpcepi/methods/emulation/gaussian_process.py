"""The emulator: a Gaussian process with a Matérn 5/2 kernel and a linear trend (Rasmussen and Williams, 2006).

The kernel maximises the marginal likelihood of a few hundred runs, under weak priors. The process is then conditioned
on all runs, through inducing points that a pivoted Cholesky factorisation picks (Snelson and Ghahramani, 2006).
All of it rounds alike on every CPU.

Inputs are [run, coordinate], and should have a spread of about 1. Noise is a variance for each run, or a covariance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcepi.jit import bare_kernel
from hpcepi.rng import algebra, bulk
from hpcepi.summaries.charts import evenly_spaced

MOST_INDUCING = 256

_RUNS_FOR_KERNEL = 256
_STEPS = 22  # of the search for a kernel
_STEPS_FROM_EARLIER = 8
_FIRST_STEP = 0.4  # in the logarithms
_VARIANCE_OF_LEVEL = 4.0
_LEAST_NUGGET = 1e-9
_NEGLIGIBLE = 0.01  # of a run's noise; what the inducing points may leave unexplained
_NEWTON_STEPS = 7
_NEWTON_STEP_WITH_NEW_KERNEL = 3
_FARTHEST_LINK = 12.0

_AMPLITUDE, _TREND, _NUGGET = -3, -2, -1


class Kernel:
    """`logs` are those of each coordinate's inverse length scale, and then of three variances."""

    def __init__(self, logs: np.ndarray) -> None:
        self.logs = logs
        numbers = bulk.exp(logs)
        self.inverse_lengths = numbers[:_AMPLITUDE]
        self.amplitude, self.trend, self.nugget = numbers[_AMPLITUDE:].tolist()
        self.nugget += _LEAST_NUGGET * (1.0 + self.amplitude)

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In length scales, times √5."""
        found = np.zeros((len(first), len(second)))
        scales = math.sqrt(5.0) * self.inverse_lengths
        _fill_distances(np.ascontiguousarray(first * scales), np.ascontiguousarray((second * scales).T), found)
        return found

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        distances = self.distances(first, second)
        return self.at_distances(first, second, distances, bulk.exp(-distances))

    def at_distances(
        self, first: np.ndarray, second: np.ndarray, distances: np.ndarray, decay: np.ndarray
    ) -> np.ndarray:
        covariances = algebra.product(self.trend * first, second.T)
        _add_matern(self.amplitude, distances.reshape(-1), decay.reshape(-1), covariances.reshape(-1))
        return covariances

    def at(self, inputs: np.ndarray) -> np.ndarray:
        return self.amplitude + self.trend * _sum_squares(inputs.T) + _VARIANCE_OF_LEVEL


@bare_kernel
def _fill_distances(first: np.ndarray, second_by_coordinate: np.ndarray, distances: np.ndarray) -> None:
    for row in range(len(first)):
        sums = distances[row]
        for coordinate in range(first.shape[1]):
            own = first[row, coordinate]
            others = second_by_coordinate[coordinate]
            for column in range(len(sums)):
                sums[column] += (own - others[column]) * (own - others[column])
        for column in range(len(sums)):
            sums[column] = np.sqrt(sums[column])


@bare_kernel
def _add_matern(amplitude: float, distances: np.ndarray, decay: np.ndarray, sums: np.ndarray) -> None:
    for place in range(len(sums)):
        distance = distances[place]
        sums[place] += amplitude * (1.0 + distance * (1.0 + distance * (1 / 3))) * decay[place] + _VARIANCE_OF_LEVEL


@bare_kernel
def _add_squares(rows: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(rows)):
        for column in range(len(sums)):
            sums[column] += rows[row, column] * rows[row, column]


def _sum_squares(rows: np.ndarray) -> np.ndarray:
    """Down each column."""
    sums = np.zeros(rows.shape[1])
    _add_squares(np.ascontiguousarray(rows), sums)
    return sums


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return algebra.product(vector[None], matrix.T)[0]


def fit_kernel(inputs: np.ndarray, outputs: np.ndarray, noise: np.ndarray, earlier: Kernel | None) -> Kernel:
    """Climb by Rprop (Riedmiller and Braun, 1993), which needs only the signs of the slopes."""
    runs = evenly_spaced(len(inputs), _RUNS_FOR_KERNEL)
    covariance_of_noise = np.diag(noise[runs]) if noise.ndim == 1 else noise[np.ix_(runs, runs)]
    size = inputs.shape[1]
    # Length scales should grow with the root of the number of coordinates (Hvarfner, Hellsten and Nardi, 2024).
    centres = np.append(np.full(size, -bulk.log(2.0 * math.sqrt(size))), [0.0, -2.0, -5.0])
    spreads = np.append(np.full(size, 1.2), [2.5, 2.5, 6.0])

    logs = earlier.logs if earlier else centres
    steps = np.full(len(logs), _FIRST_STEP)
    signs = np.zeros(len(logs))
    for _ in range(_STEPS_FROM_EARLIER if earlier else _STEPS):
        slopes = _find_slopes(Kernel(logs), inputs[runs], outputs[runs], covariance_of_noise)
        new_signs = np.sign(np.nan_to_num(slopes - (logs - centres) / (spreads * spreads)))
        agreement = signs * new_signs
        steps = np.minimum(steps * np.select([agreement > 0, agreement < 0], [1.25, 0.5], 1.0), 1.0)
        signs = np.where(agreement < 0, 0.0, new_signs)
        logs = logs + steps * signs
    return Kernel(logs)


def _find_slopes(kernel: Kernel, inputs: np.ndarray, outputs: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Those of the log marginal likelihood: half the trace of (α αᵀ - K⁻¹) dK."""
    distances = kernel.distances(inputs, inputs)
    decay = bulk.exp(-distances)
    signal = kernel.at_distances(inputs, inputs, distances, decay)
    covariance = signal + noise
    covariance[np.diag_indices(len(inputs))] += kernel.nugget
    precision = algebra.inverse_from_lower(algebra.invert_lower(algebra.cholesky(covariance)))
    alpha = algebra.product(outputs[None], precision)[0]
    surprise = alpha[:, None] * alpha - precision

    terms = np.vstack([np.ones(len(inputs)), inputs.T])
    of_terms = algebra.total(algebra.product(terms, surprise) * terms, axis=1)
    of_trend = kernel.trend * algebra.total(of_terms[1:])
    of_signal = algebra.total(algebra.product(terms[:1], surprise * signal)[0])
    of_amplitude = of_signal - of_trend - _VARIANCE_OF_LEVEL * of_terms[0]
    by_pair = algebra.product(terms, surprise * (1.0 + distances) * decay)
    spreads = 2.0 * algebra.total(terms[1:] * (by_pair[0] * terms[1:] - by_pair[1:]), axis=1)
    of_lengths = -5 / 3 * kernel.amplitude * np.square(kernel.inverse_lengths) * spreads
    return 0.5 * np.append(of_lengths, [of_amplitude, of_trend, kernel.nugget * algebra.total(np.diagonal(surprise))])


def _pick_inducing(
    kernel: Kernel, inputs: np.ndarray, noise: np.ndarray, most: int
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Also returns the features, as [inducing point, run], and the variance that those leave at each run."""
    left = kernel.at(inputs)
    features = np.zeros((min(most, len(inputs)), len(inputs)))
    picked: list[int] = []
    while len(picked) < len(features):
        run = int(np.argmax(left / noise))
        if picked and left[run] <= _NEGLIGIBLE * noise[run]:
            break
        so_far = features[: len(picked)]
        unexplained = kernel.between(inputs[run, None], inputs) - algebra.product(so_far[None, :, run], so_far)
        features[len(picked)] = unexplained[0] / math.sqrt(left[run])
        left = np.maximum(left - np.square(features[len(picked)]), 0.0)
        left[run] = 0.0
        picked.append(run)
    return picked, features[: len(picked)], left


class Prediction(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray  # of the emulator's own error, without the noise of a run


class GaussianProcess:
    """It adds a nugget of its own to the `noise`, for what it does not know of that and for what it cannot follow.

    With an `earlier` one it goes on from that one's kernel, or keeps it.
    """

    def __init__(
        self,
        inputs: np.ndarray,
        outputs: np.ndarray,
        noise: np.ndarray,
        earlier: "GaussianProcess | None" = None,
        *,
        keeps_kernel: bool = False,
        scale: float = 0.0,
        most_inducing: int = MOST_INDUCING,
    ) -> None:
        self._centre: float = earlier._centre if earlier else float(np.median(outputs))
        self._scale: float = earlier._scale if earlier else scale or math.sqrt(algebra.variance(outputs)) or 1.0
        outputs = (outputs - self._centre) / self._scale
        noise = noise / (self._scale * self._scale)
        if earlier and keeps_kernel:
            self.kernel: Kernel = earlier.kernel
        else:
            self.kernel = fit_kernel(inputs, outputs, noise, earlier.kernel if earlier else None)
        self.nugget = self.kernel.nugget * self._scale * self._scale
        self._condition(inputs, outputs, noise, most_inducing)

    def _condition(self, inputs: np.ndarray, outputs: np.ndarray, noise: np.ndarray, most_inducing: int) -> None:
        """A Bayesian regression on the features, whose weights are standard normal beforehand."""
        variances = self.kernel.nugget + (noise if noise.ndim == 1 else np.diagonal(noise))
        picked, features, left = _pick_inducing(self.kernel, inputs, variances, most_inducing)
        joined = np.column_stack([features.T, outputs])
        if noise.ndim == 1:
            whitened = joined / np.sqrt(variances + left)[:, None]
        else:
            whitening = algebra.invert_lower(algebra.cholesky(noise + np.diag(self.kernel.nugget + left)))
            whitened = algebra.lower_product(whitening, joined)
        moments = algebra.product(whitened.T, whitened)
        root = algebra.invert_lower(algebra.cholesky(moments[:-1, :-1] + np.eye(len(picked)))).T
        weights = _times(root, _times(root.T, moments[:-1, -1]))

        self._inducing = inputs[picked]
        self._to_features = algebra.invert_lower(np.tril(features[:, picked].T))
        self._to_mean = _times(self._to_features.T, weights)
        self._to_errors = algebra.lower_product(root.T, self._to_features)
        self._runs = (features.T, root, outputs - _times(features.T, weights), variances, left)

    def leave_each_out(self) -> Prediction:
        """Return what the other runs say of each, less its own output. The noise must have been independent."""
        features, root, residuals, variances, left = self._runs
        in_all = variances + left
        rest = np.maximum(1.0 - _sum_squares(algebra.lower_product(root.T, features.T)) / in_all, 1e-12)
        return Prediction(-residuals / rest * self._scale, (in_all / rest - variances) * self._scale * self._scale)

    def mean(self, inputs: np.ndarray) -> np.ndarray:
        return self._centre + self._scale * algebra.product(self._to_mean[None], self._covariances(inputs))[0]

    def _covariances(self, inputs: np.ndarray) -> np.ndarray:
        return self.kernel.between(self._inducing, inputs)

    def _take_apart(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean, its independent errors as [error, input], and the variance beyond those."""
        covariances = self._covariances(inputs)
        mean = self._centre + self._scale * algebra.product(self._to_mean[None], covariances)[0]
        explained = _sum_squares(algebra.lower_product(self._to_features, covariances))
        beyond = np.maximum(self.kernel.at(inputs) - explained, 0.0) * self._scale * self._scale
        return mean, self._scale * algebra.lower_product(self._to_errors, covariances), beyond

    def predict(self, inputs: np.ndarray) -> Prediction:
        mean, errors, beyond = self._take_apart(inputs)
        return Prediction(mean, _sum_squares(errors) + beyond)

    def draw(self, inputs: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Return [function, input]. Each row of `normals` stands for one function, and has `MOST_INDUCING` + 1."""
        mean, errors, beyond = self._take_apart(inputs)
        return mean + algebra.product(normals[:, : len(errors)], errors) + normals[:, -1:] * np.sqrt(beyond)


def emulate_link(
    inputs: np.ndarray,
    start: np.ndarray,
    linearise: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    scale: float,
    most_inducing: int = MOST_INDUCING,
) -> GaussianProcess:
    """For outputs that are not normal, by penalised quasi-likelihood (Breslow and Clayton, 1993).

    From a guess of the latent function at each run, `linearise` gives Newton's step and its noise.
    """
    latent = start
    process = None
    for number in range(_NEWTON_STEPS):
        step, noise = linearise(latent)
        process = GaussianProcess(
            inputs,
            latent + step,
            noise,
            process,
            keeps_kernel=number != _NEWTON_STEP_WITH_NEW_KERNEL,
            scale=scale,
            most_inducing=most_inducing,
        )
        change = np.clip(process.mean(inputs) - latent, -2.0 * scale, 2.0 * scale)
        latent = np.clip(latent + change, -_FARTHEST_LINK, _FARTHEST_LINK)
    assert process
    return process


def logistic(logits: np.ndarray) -> np.ndarray:
    return 1.0 / (1.0 + bulk.exp(np.minimum(-logits, 700.0)))


def emulate_share(
    inputs: np.ndarray, shares: np.ndarray, trials: np.ndarray, correlation: np.ndarray | None = None
) -> GaussianProcess:
    """Return the emulator of its logit."""

    def linearise(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chances = logistic(logits)
        slopes = chances * (1.0 - chances)
        deviations = 1.0 / np.sqrt(trials * slopes)
        noise = deviations * deviations if correlation is None else correlation * deviations * deviations[:, None]
        return (shares - chances) / slopes, noise

    start = bulk.log((trials * shares + 0.5) / (trials * (1.0 - shares) + 0.5))
    return emulate_link(inputs, start, linearise, scale=3.0)
