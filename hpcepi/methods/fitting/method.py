"""What a method of fitting is. It runs before its point's replicates, which then take its draws."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hpcepi.data.spec import Data
from hpcepi.design.parameters import Indexed, Values
from hpcepi.design.points import Points
from hpcepi.design.stages import Target
from hpcepi.errors import listing
from hpcepi.inference.draws import Draws
from hpcepi.inference.priors.prior import Prior
from hpcepi.inference.priors.reading import names_of_later
from hpcepi.inference.targets.table import Measured
from hpcepi.inputs.toml import Section
from hpcepi.methods.fitting import FIT_METHODS
from hpcepi.methods.fitting.outcome import Estimate, FitOutcome
from hpcepi.methods.interface import Context, Method

if TYPE_CHECKING:
    from hpcepi.inference.likelihood import StateSpaceModel
    from hpcepi.methods.fitting.context import FitContext  # noqa: F401 - a base class names it
    from hpcepi.models.loaded import LoadedModel, OwnValues

_NAMED_IN_FULL = 3
_NAMED_BY_NUMBER = 20


class Fit(Struct, frozen=True):
    """[fit] with everything resolved. It is part of a study's manifest."""

    method: str
    priors: dict[str, Prior]  # in the order of their names
    profile: list[str]
    effort: float
    identity: str = ""  # a digest of what the stored stages rest on
    options: dict[str, Any] = {}  # the values of the method's own keys, other than `profile`
    indexed: dict[str, Indexed] = {}  # their elements are among the priors, unless they are fixed or come later
    hyperparameters: list[str] = []  # the fitted ones that only priors read
    start: date | None = None  # of day 0, for figures
    earlier: dict[str, Draws] = {}  # by the key of a point, the draws that its fit goes on from
    targets: dict[str, Measured] = {}
    budgets: list[int] = []  # the series through which the number of runs has been raised

    def essence(self) -> list[object]:
        priors = {name: prior.essence() for name, prior in self.priors.items()}
        of_later = [[name, one.prior, one.walk] for name, one in self.indexed.items() if one.every]
        of_earlier = [[key, *draws.essence()] for key, draws in sorted(self.earlier.items())]
        of_targets = [[name, one.value, one.sd] for name, one in self.targets.items()]
        optional = [*sorted(self.options.items()), *of_later, *of_earlier, *of_targets, *self.budgets]
        return [self.method, priors, self.profile, self.effort, *optional]

    def split(self, last_row: int) -> tuple["Fit", dict[str, Prior]]:
        """Take out the priors of the values that begin after the data, which are not fitted. Targets see all."""
        names = () if self.targets else names_of_later(self.indexed, last_row)
        fitted = {name: prior for name, prior in self.priors.items() if name not in names}
        later = {name: prior for name, prior in self.priors.items() if name in names}
        return replace(self, priors=fitted, profile=[name for name in self.profile if name in fitted]), later


class FitRequest(NamedTuple):
    """What a method's `read` is given."""

    fit: Fit  # so far
    pinned: Collection[str]  # the parameters that --set has fixed. They have lost any prior.
    model: "LoadedModel"
    data: Data
    point: Values  # the first
    read_earlier: Callable[[object, Collection[str]], dict[str, Draws]]  # of these names, from the results named
    own_values: "OwnValues | None" = None


class NoFit(Exception):
    """The data and the model leave nothing to fit."""


class StagedMethod(Method[Context, FitOutcome]):
    """A fit or a search. Its stages have slots, and the folder keeps them until it has its outcome."""

    noun = "fit"

    target_name = "log-likelihood"
    """What messages call the numbers of its target."""

    def describe(self, context: Context) -> str:
        """Return what `check` says of the algorithm that it has picked."""
        return ""

    def version(self, context: Context) -> int:
        """Raise it for the problems whose stages a change touches. An unfinished plan for those then begins again."""
        return 1

    @abstractmethod
    def conclude(self, outcome: FitOutcome, evaluations: int, failures: int, first_error: str) -> FitOutcome:
        """Return the outcome with what the engine has tallied over all stages."""


class FitMethod(StagedMethod["FitContext"]):
    """Its plan may raise NoFit."""

    heading = "[fit]"

    gives_one_estimate = False
    """Whether its outcome has a single draw, and so leaves out the uncertainty of the parameters."""

    chooses_particles = False
    """Whether its plan does, unless the study sets them."""

    can_refuse = True
    """Whether it can refuse a theta that the priors rule out. If not, every theta gives values within bounds."""

    usual_replicates = 1000
    """How many follow it, unless the study says."""

    about_estimates = ""
    """What the report says of the columns of its table."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @classmethod
    def read(cls, table: Section, context: FitRequest) -> Fit:
        """Return the fit with the method's own keys."""
        return context.fit

    @classmethod
    def with_own_priors(cls, fit: Fit) -> Fit:
        """Return the fit with its priors as this method uses them, if that is not as they are written."""
        return fit

    def target(self, system: "StateSpaceModel") -> Target:
        """Return what its stages evaluate. Each worker makes its own."""
        return system.likelihood()

    def conclude(self, outcome: FitOutcome, evaluations: int, failures: int, first_error: str) -> FitOutcome:
        if not failures:
            return outcome
        warning = (
            f"model failed in {failures:,} of the fit's {evaluations:,} evaluations, whose {self.target_name} was then "
            f"taken as -inf. The first was {first_error} Correct the model, or cut such values from the priors."
        )
        if outcome.failure:
            return replace(outcome, failure=f"{outcome.failure} The {warning}")
        return replace(outcome, warnings=[f"the {warning}", *outcome.warnings])

    def tables(self, result: FitOutcome) -> dict[str, Mapping[str, np.ndarray]]:
        fields = Estimate.__struct_fields__
        draws = np.reshape(result.draws, (-1, len(self.fit.priors)))
        return {
            "fit": {name: np.array([getattr(one, name) for one in result.estimates]) for name in fields},
            "draws": dict(zip(self.fit.priors, draws.T, strict=True)),
        }

    def warnings(self, results: Mapping[int, FitOutcome], points: Points) -> Iterator[str]:
        warned = [point for point, outcome in results.items() if outcome.warnings]
        for point in warned[:_NAMED_IN_FULL]:
            yield from (points.at(point) + warning for warning in results[point].warnings)
        if others := warned[_NAMED_IN_FULL:]:
            yield (
                f"the fits at the points {listing(others, _NAMED_BY_NUMBER)} have warnings too. See each with "
                f"`table --fit --where point={others[0]}`."
            )


def fit_method_named(name: str) -> type[FitMethod]:
    return resolve_name(FIT_METHODS[name])
