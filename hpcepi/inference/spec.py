"""[data], [fit] and `draws` with everything resolved. These classes are part of a study's manifest."""

import math

from msgspec import Struct
from msgspec.structs import astuple

LOG_LIKELIHOOD = "log_likelihood"
LOG_MEAN_LIKELIHOOD = "log_mean_likelihood"
LOG_EVIDENCE = "log_evidence"
MOST_PARTICLES = 20_000  # that a pilot chooses
POSTERIOR = "posterior"
MAXIMUM = "maximum"


class Prior(Struct, frozen=True):
    """`first` and `second` are the arguments in their usual order. `exponential` is stored as a `gamma`."""

    family: str
    first: float
    second: float
    low: float | None  # the bounds, whether from the family or from a cut
    high: float | None

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high


class Fit(Struct, frozen=True):
    method: str
    priors: dict[str, Prior]  # in the order of their names
    profile: list[str]
    effort: float
    identity: str = ""  # a digest of what the stored stages rest on

    def essence(self) -> list[object]:
        priors = {name: astuple(prior) for name, prior in self.priors.items()}
        return [self.method, priors, self.profile, self.effort]


class Draws(Struct, frozen=True):
    source: str
    names: list[str]
    values: list[list[float]]  # [draw, name]
    unused: list[str]  # the other columns
    past: dict[str, float] = {}  # with [data], the value up to the last row of each parameter that the design varies
    fitted_log_likelihood: float | None = None  # the mean of the fit's replicates, if it had the same data

    def essence(self) -> list[object]:
        return [self.names, self.values, sorted(self.past.items())]
