"""The fitted parameters on an unconstrained scale, where they are called theta, and their priors there."""

import math
from collections.abc import Mapping

import numpy as np

from hpcepi.inference.priors import Prior
from hpcepi.rng import bulk

_FARTHEST_BETWEEN_BOUNDS = 35.0  # beyond it a value would round to its bound
_FARTHEST_FROM_ONE_BOUND = 300.0
_MOST_CANDIDATES = 2**20  # at once


class Transform:
    """From a parameter to its unconstrained coordinate, and back.

    Between two ends a coordinate is a logit, and with one end it is the log of the distance from it.

    A search needs the prior's bounds as the ends, so that it cannot cross them. A Metropolis move can be refused
    instead. So it gets the plain log of a positive parameter, in which a ridge such as a × b = c is straight.
    """

    def __init__(self, prior: Prior, *, can_refuse: bool) -> None:
        self.prior = prior
        self.low, self.high = prior.bounds
        self._ends = np.array([self.low, self.high])
        if can_refuse and prior.family != "beta":  # whose density may have no limit at 1
            self._ends = np.array([0.0 if self.low >= 0 else -math.inf, math.inf])
        self.bounds = int(np.isfinite(self._ends).sum())
        self.farthest = (math.inf, _FARTHEST_FROM_ONE_BOUND, _FARTHEST_BETWEEN_BOUNDS)[self.bounds]
        self._is_logarithmic = prior.family == "log_uniform" and self.bounds == 2  # the logit is then of the log
        if self._is_logarithmic:
            self._ends = bulk.log(self._ends)

    def to_values(self, coordinates: np.ndarray) -> np.ndarray:
        low, high = self._ends
        coordinates = np.clip(coordinates, -self.farthest, self.farthest)
        if self.bounds == 0:
            return coordinates
        if self.bounds == 1:
            return low + bulk.exp(coordinates) if high == math.inf else high - bulk.exp(-coordinates)
        between = low + (high - low) / (1.0 + bulk.exp(-coordinates))
        return np.clip(bulk.exp(between) if self._is_logarithmic else between, self.low, self.high)

    def to_coordinates(self, values: np.ndarray) -> np.ndarray:
        if self.bounds == 0:
            return values
        low, high = self._ends
        between = bulk.log(values) if self._is_logarithmic else values
        from_low = bulk.log(np.maximum(between - low, 0.0)) if low > -math.inf else 0.0
        from_high = bulk.log(np.maximum(high - between, 0.0)) if high < math.inf else 0.0
        return np.clip(from_low - from_high, -self.farthest, self.farthest)

    def log_prior(self, coordinates: np.ndarray) -> np.ndarray:
        """The log-density of the coordinates, up to a constant."""
        values = self.to_values(coordinates)
        log_density = np.zeros(values.shape) if self._is_logarithmic else self.log_density_of(values)
        if self.bounds == 1:
            log_density += coordinates if self._ends[1] == math.inf else -coordinates
        elif self.bounds == 2:
            distance = np.abs(coordinates)
            log_density -= distance + 2.0 * bulk.log1p(bulk.exp(-distance))
        is_within = (np.abs(coordinates) <= self.farthest) & (values >= self.low) & (values <= self.high)
        return np.where(is_within & np.isfinite(log_density), log_density, -math.inf)

    def log_density_of(self, values: np.ndarray) -> np.ndarray:
        first = self.prior.first
        second = self.prior.second
        with np.errstate(all="ignore"):
            match self.prior.family:
                case "log_uniform":
                    return -bulk.log(values)
                case "normal":
                    return -0.5 * np.square((values - first) / second)
                case "lognormal":
                    return -0.5 * np.square((bulk.log(values) - first) / second) - bulk.log(values)
                case "gamma":
                    return (first - 1.0) * bulk.log(values) - second * values
                case "beta":
                    return (first - 1.0) * bulk.log(values) + (second - 1.0) * bulk.log1p(-values)
        return np.zeros(values.shape)

    def draw(self, stream: np.ndarray, count: int) -> np.ndarray:
        """Draw values from the prior. `stream` is [1, word]."""
        kept = np.empty(0)
        candidates = count
        while len(kept) < count:
            drawn = self._draw_uncut(stream, candidates)[0]
            kept = np.append(kept, drawn[(drawn >= self.low) & (drawn <= self.high)])
            candidates = min(2 * candidates, _MOST_CANDIDATES)
        return kept[:count]

    def _draw_uncut(self, stream: np.ndarray, count: int) -> np.ndarray:
        first = self.prior.first
        second = self.prior.second
        match self.prior.family:
            case "normal":
                return first + second * bulk.normals(stream, count)
            case "lognormal":
                return bulk.exp(first + second * bulk.normals(stream, count))
            case "gamma":
                return bulk.gammas(stream, np.full((1, count), first)) / second
            case "beta":
                for_it = bulk.gammas(stream, np.full((1, count), first))
                against_it = bulk.gammas(stream, np.full((1, count), second))
                with np.errstate(invalid="ignore"):
                    return for_it / (for_it + against_it)
            case "log_uniform":
                low, high = bulk.log([self.low, self.high])
                return bulk.exp(low + (high - low) * bulk.uniforms(stream, count))
        return self.low + (self.high - self.low) * bulk.uniforms(stream, count)


class ParameterSpace:
    """A theta has one unconstrained coordinate for each prior, along the last axis of an array."""

    def __init__(self, priors: Mapping[str, Prior], *, can_refuse: bool) -> None:
        self.transforms = [Transform(prior, can_refuse=can_refuse) for prior in priors.values()]

    def __len__(self) -> int:
        return len(self.transforms)

    def to_values(self, thetas: np.ndarray) -> np.ndarray:
        values = np.empty(thetas.shape)
        for at, transform in enumerate(self.transforms):
            values[..., at] = transform.to_values(thetas[..., at])
        return values

    def log_prior(self, thetas: np.ndarray) -> np.ndarray:
        log_density = np.zeros(thetas.shape[:-1])
        for at, transform in enumerate(self.transforms):
            log_density += transform.log_prior(thetas[..., at])
        return log_density

    def draw(self, stream: np.ndarray, count: int) -> np.ndarray:
        """Draw thetas from the priors. `stream` is [1, word]."""
        return np.stack(
            [transform.to_coordinates(transform.draw(stream, count)) for transform in self.transforms], axis=-1
        )
