"""What fits and replicates ask of a model with data, whether or not its runs can be paused."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcepi.data.spec import Data, Miss
from hpcepi.design.parameters import Values
from hpcepi.inference.space import Space
from hpcepi.models.interface import Batch

NO_MISS = Miss(-1, -1, math.nan, math.nan)


@dataclass
class Estimates:
    """Of some filters. One that has died or failed has a log-likelihood of minus infinity."""

    log_likelihoods: np.ndarray
    misses: np.ndarray  # [filter, field of a Miss], if they were asked for
    has_failed: np.ndarray
    first_error: str = ""  # of the first filter that has failed

    @classmethod
    def blank(cls, filters: int) -> "Estimates":
        return cls(np.zeros(filters), np.tile(np.array(NO_MISS), (filters, 1)), np.zeros(filters, bool))

    @classmethod
    def joined(cls, parts: list["Estimates"]) -> "Estimates":
        return cls(
            np.concatenate([part.log_likelihoods for part in parts]),
            np.concatenate([part.misses for part in parts]),
            np.concatenate([part.has_failed for part in parts]),
            next((part.first_error for part in parts if part.first_error), ""),
        )

    def would_fail_first(self, place: int) -> bool:
        return not self.has_failed[: place + 1].any()

    def fail(self, places: np.ndarray | int) -> None:
        self.has_failed[places] = True
        self.log_likelihoods[places] = -math.inf


def at_values(names: list[str], values: np.ndarray, message: str) -> str:
    """Put the values of the drawn parameters in front of a model's error."""
    shown = [f"{name}={value:.6g}" for name, value in zip(names, values.tolist(), strict=True)]
    return f"at {' '.join(shown)}: {message}" if shown else message


class Followed(NamedTuple):
    """What replicates keep of the data, besides their outcomes and series."""

    estimates: Estimates
    predicted: np.ndarray  # [replicate, row, cell]; drawn before each row was weighed
    simulated: np.ndarray  # [replicate, period, cell]; along the replicate's own path


class Likelihood(ABC):
    """`values` is always [filter, name], and replaces the point's values of those `names`.

    `streams` has one stream for each filter. A filter's result does not depend on which others run beside it.
    """

    most_runs: int  # that should be in memory at once

    def __init__(self, data: Data, point: Values, names: list[str], *, is_deterministic: bool) -> None:
        self.data = data
        self.point = point
        self.names = names
        self.is_deterministic = is_deterministic

    def estimate(
        self,
        values: np.ndarray,
        particles: int,
        streams: np.ndarray,
        *,
        at_least: np.ndarray | None = None,
        with_misses: bool = False,
    ) -> Estimates:
        """Estimate each likelihood without bias. A log that can no longer reach `at_least` may be given as -inf."""
        if at_least is None:
            at_least = np.full(len(values), -math.inf)
        parts = []
        for group in self.in_groups(len(values), particles):
            parts.append(self._estimate(values[group], particles, streams[group], at_least[group], with_misses))
        return Estimates.joined(parts)

    def in_groups(self, filters: int, particles: int) -> Iterator[slice]:
        groups = min(math.ceil(filters * particles / self.most_runs), filters)
        for group in range(groups):
            yield slice(filters * group // groups, filters * (group + 1) // groups)

    def most_followed(self, particles: int) -> int:
        """How many filters `follow` may be given at once."""
        return max(1, self.most_runs // particles)

    def values_at(self, values: np.ndarray) -> dict[str, object]:
        """All parameters, for one row of values."""
        return {**self.point, **dict(zip(self.names, values.tolist(), strict=True))}

    def locate_error(self, values: np.ndarray, message: str) -> str:
        return at_values(self.names, values, message)

    @abstractmethod
    def _estimate(
        self, values: np.ndarray, particles: int, streams: np.ndarray, at_least: np.ndarray, with_misses: bool
    ) -> Estimates:
        """For a group that fits in memory."""

    @abstractmethod
    def iterate(self, swarms: np.ndarray, jitter: np.ndarray, space: Space, streams: np.ndarray) -> np.ndarray:
        """Make one pass of iterated filtering, and return the new swarms.

        `swarms` is [filter, particle, coordinate] in the `space`. `jitter` is [filter, coordinate], and has the
        standard deviation of all the random steps of the pass together.
        """

    @abstractmethod
    def follow(
        self, values: np.ndarray, particles: int, streams: np.ndarray, batch: Batch, future: Values | None
    ) -> Followed:
        """Fill the batch with one path of each filter that lives. After the last row it uses the batch's own streams.

        `future` replaces the point's values from then on. Raises RunError if a path fails there.
        """
