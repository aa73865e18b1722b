"""What all plans have in common."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from hpcepi.data.spec import Data, Miss
from hpcepi.inference.jobs import Evaluate, Job
from hpcepi.inference.misses import ADVICE, describe_miss
from hpcepi.inference.space import Space
from hpcepi.inference.spec import Fit
from hpcepi.rng import algebra

Result = TypeVar("Result")

_PRIOR_SAMPLE = 4000
_DRAWS_TO_EXPLAIN = 1000


class Headway(NamedTuple):
    """How far a fit is, and how well it is going."""

    share_done: float  # roughly
    note: str


class FitStage(NamedTuple):
    job: Job
    headway: Headway


Plan = Generator[FitStage, np.ndarray, Result]


class NoFit(Exception):
    """The data and the model leave nothing to fit."""


@dataclass
class Setting:
    """The fit at one point."""

    fit: Fit
    data: Data
    is_deterministic: bool
    stream: np.ndarray  # [1, word], for the plan's own draws

    def __post_init__(self) -> None:
        self.names = list(self.fit.priors)
        self.space = Space(self.fit)
        self.prior_sample = self.space.draw(self.stream, _PRIOR_SAMPLE)

    def share_of_prior_below(self, at: int, coordinate: float) -> float:
        return float(np.count_nonzero(self.prior_sample[:, at] < coordinate) / _PRIOR_SAMPLE)

    def explain_no_fit(self, log_likelihoods: np.ndarray, particles: int, needed: int) -> "Plan[NoFit]":
        """Given those of draws from the priors. Some more draws then show where the filters die."""
        alive = np.count_nonzero(log_likelihoods > -np.inf)
        draws = f"{len(log_likelihoods):,} draws from the priors can give the data"
        problem = f"only {alive} of {draws}, and a fit needs {needed}." if alive else f"none of {draws}."
        job = Evaluate(places=self.prior_sample[:_DRAWS_TO_EXPLAIN], particles=particles, with_misses=True)
        numbers = yield FitStage(job, Headway(1.0, "finding out why the filters die"))
        misses = numbers[:, 1:]
        furthest = Miss(*misses[misses[:, 0].argmax()])
        if furthest.row < 0:
            return NoFit(problem)
        return NoFit(
            f"{problem} In the filter that came furthest, {describe_miss(furthest, self.data)}. {ADVICE} Or the "
            "priors may be far too wide, or leave out the values that fit."
        )


def evaluate(places: np.ndarray, particles: int, filters: int, headway: Headway) -> Plan[np.ndarray]:
    """Return the log-likelihoods of so many filters at each place, as [filter, place]."""
    numbers = yield FitStage(Evaluate(places=np.tile(places, (filters, 1)), particles=particles), headway)
    return numbers.reshape(filters, len(places))


def evaluate_mean(places: np.ndarray, particles: int, filters: int, headway: Headway) -> Plan[np.ndarray]:
    """Return the log of the mean likelihood at each place."""
    log_likelihoods = yield from evaluate(places, particles, filters, headway)
    return algebra.log_mean_exp(log_likelihoods)
