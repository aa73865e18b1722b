"""What the fit and the filters of one point have found. These classes are a stored format."""

import math

from msgspec import Struct

from hpcepi.data.spec import Miss


class Estimate(Struct, frozen=True):
    """A row of `table --fit`. What a method does not give is NaN."""

    parameter: str
    estimate: float
    sd: float = math.nan
    low: float = math.nan
    high: float = math.nan
    ess: float = math.nan
    rhat: float = math.nan


class Rung(Struct, frozen=True):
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


class FitOutcome(Struct, frozen=True, kw_only=True):
    particles: int = 0
    particles_for_paths: int = 0  # of the study's replicates
    estimates: list[Estimate] = []  # of each parameter, and then of the evidence or the likelihood
    draws: list[list[float]] = []  # shuffled, with equal weights; a maximum has one
    populations: list[int] = []  # that of each draw
    rungs: list[Rung] = []
    profiles: list[Profile] = []
    starts: list[Start] = []
    warnings: list[str] = []
    failure: str = ""  # why there is no fit, if there is none


class Filtering(Struct, frozen=True, kw_only=True):
    """How the filters of a point's replicates have gone."""

    filters: int = 0
    particles: int = 0
    deviation: float = math.nan  # of the log-likelihood, as the pilot expected it
    mean: float = math.nan  # of the log-likelihood, among those that lived
    spread: float = math.nan  # their standard deviation
    died: int = 0
    first_miss: Miss | None = None
    failed: int = 0
    first_error: str = ""
    checked: int = 0  # the observations that have enough one-step-ahead predictions for a band
    outside: int = 0  # of their 95% band
    outlier: Miss | None = None  # the observation that lies furthest beyond all its predictions, if any lies far


class PointRecord(Struct, frozen=True):
    """What results.h5 keeps of each point of a study with [data]."""

    filtering: Filtering
    fit: FitOutcome | None
