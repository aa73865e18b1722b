"""The work of one stage of a fit. It has slots that do not depend on one another, so any worker can take any."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from hpcepi.inference.likelihood import Estimates, Likelihood
from hpcepi.inference.space import Space


class FirstError(NamedTuple):
    """Of several, the lowest comes first. So the choice does not depend on how the slots were divided."""

    turn: float = math.inf
    slot: int = 0
    message: str = ""


@dataclass
class Errors:
    """In how many filters the model has failed."""

    filters: int = 0
    failed: int = 0
    first: FirstError = field(default_factory=FirstError)

    def note(self, estimates: Estimates, slots: np.ndarray, turn: int = 0) -> None:
        """`slots` has the slot of each estimate, in rising order."""
        first = FirstError()
        if estimates.has_failed.any():
            first = FirstError(turn, int(slots[estimates.has_failed.argmax()]), estimates.first_error)
        self.add(Errors(len(slots), int(estimates.has_failed.sum()), first))

    def add(self, other: "Errors") -> None:
        self.filters += other.filters
        self.failed += other.failed
        self.first = min(self.first, other.first)


class Output(NamedTuple):
    numbers: np.ndarray  # [slot, number]
    errors: Errors

    @classmethod
    def joined(cls, parts: list["Output"]) -> "Output":
        errors = Errors()
        for part in parts:
            errors.add(part.errors)
        return cls(np.concatenate([part.numbers for part in parts]), errors)


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """Every field whose name is in `by_slot` is an array with a row for each slot."""

    places: np.ndarray  # [slot, coordinate]
    particles: int
    first_slot: int = 0

    by_slot = ("places",)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def slots(self) -> np.ndarray:
        return self.first_slot + np.arange(len(self))

    @property
    def runs_a_slot(self) -> int:
        """How many it has side by side."""
        return self.particles

    def part(self, start: int, stop: int) -> Self:
        rows = {name: getattr(self, name)[start:stop] for name in self.by_slot}
        return replace(self, first_slot=self.first_slot + start, **rows)

    @abstractmethod
    def run(self, likelihood: Likelihood, space: Space, streams: np.ndarray) -> Output:
        """`streams` has one stream for each slot."""


@dataclass(frozen=True, kw_only=True)
class Evaluate(Job):
    """One filter at each place. Its numbers are the log-likelihood and, if asked for, the fields of a `Miss`."""

    with_misses: bool = False

    def run(self, likelihood: Likelihood, space: Space, streams: np.ndarray) -> Output:
        values = space.to_values(self.places)
        estimates = likelihood.estimate(values, self.particles, streams, with_misses=self.with_misses)
        errors = Errors()
        errors.note(estimates, self.slots)
        columns = [estimates.log_likelihoods, estimates.misses] if self.with_misses else [estimates.log_likelihoods]
        return Output(np.column_stack(columns), errors)
