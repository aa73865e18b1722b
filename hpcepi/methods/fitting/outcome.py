"""What the fit and the filters of one point have found. These classes are a stored format."""

import math

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hpcepi.inference.diagnostics import Filtering
from hpcepi.methods.search.spec import Findings

LOG_EVIDENCE = "log_evidence"


class Estimate(Struct, frozen=True):
    """A row of `table --fit`. What a method does not give is NaN."""

    parameter: str
    estimate: float
    sd: float = math.nan
    low: float = math.nan
    high: float = math.nan
    ess: float = math.nan
    rhat: float = math.nan


class TemperingStep(Struct, frozen=True):
    """One temperature of one population."""

    population: int
    temperature: float
    moves: int
    acceptance: float


class Profile(Struct, frozen=True):
    parameter: str
    values: list[float]
    log_likelihoods: list[float]
    curve_values: list[float]  # the smooth curve through those
    curve: list[float]
    cut_off: float  # the log-likelihood at the ends of the interval


class Start(Struct, frozen=True):
    """Where one search has ended."""

    values: list[float]
    log_likelihood: float


class RunLog(Struct, frozen=True, kw_only=True):
    """All runs of a fit on a budget."""

    names: list[str]  # of the numbers that a run gives
    targets: list[int]  # the places of those that were measured
    measured: list[float]
    errors: list[float]
    waves: list[int] = []  # that of each run, from 1
    values: list[list[float]] = []
    has_failed: list[bool] = []
    numbers: list[list[float]] = []
    first_error: str = ""
    surprises: list[tuple[int, int]] = []  # by target, the runs of the last wave that lay far off, and all that counted
    posterior_before: list[list[float]] = []  # the last wave: the mean, the sd and the error of each unknown

    @property
    def last_wave(self) -> int:
        return self.waves[-1] if self.waves else 0

    @property
    def names_of_targets(self) -> list[str]:
        return [self.names[place] for place in self.targets]

    def of_targets(self) -> np.ndarray:
        return np.reshape(self.numbers, (-1, len(self.names)))[:, self.targets]

    def count_with_values(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.of_targets()).all(axis=1)))

    def with_wave(self, values: np.ndarray, has_failed: np.ndarray, numbers: np.ndarray) -> "RunLog":
        return replace(
            self,
            waves=self.waves + [self.last_wave + 1] * len(values),
            values=self.values + values.tolist(),
            has_failed=self.has_failed + has_failed.tolist(),
            numbers=self.numbers + np.where(np.isnan(numbers), math.nan, numbers).tolist(),  # one NaN on every CPU
        )


class FitOutcome(Struct, frozen=True, kw_only=True):
    particles: int = 0
    particles_for_paths: int = 0  # of the study's replicates; with 0 they get those of [data], or else 100
    estimates: list[Estimate] = []  # of each parameter, and then of the evidence or the likelihood
    draws: list[list[float]] = []  # shuffled, with equal weights; a maximum has one
    populations: list[int] = []  # that of each draw
    tempering: list[TemperingStep] = msgspec.field(default_factory=list, name="rungs")
    profiles: list[Profile] = []
    starts: list[Start] = []
    warnings: list[str] = []
    failure: str = ""  # why there is no fit, if there is none
    algorithm: str = ""  # in words
    particles_of_labels: list[int] = []  # of the replicates, where each label is filtered by itself
    budgets: list[int] = []
    runs: RunLog | None = None  # of a fit on a budget
    findings: Findings | None = None  # of a search, which has nothing else but its budgets


class PointRecord(Struct, frozen=True):
    """What results.h5 keeps of each point of a study with [data] or [fit]."""

    filtering: Filtering
    fit: FitOutcome | None
