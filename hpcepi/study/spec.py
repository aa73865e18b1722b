"""A study with everything resolved.

Its JSON is the manifest of a results folder. So the fields of these classes, their order and their defaults are a
stored format, and so is what goes into each digest.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from hpcepi.data.forecasts.table import Rounds
from hpcepi.data.spec import Data, Series
from hpcepi.design.points import Points, Sample, digest_of_json, stream_key
from hpcepi.errors import InputError
from hpcepi.inference.draws import Draws, trial_values
from hpcepi.inference.priors.prior import Prior
from hpcepi.inference.sharing import DRAWS_FILTERED, REPLICATES_A_FILTER, Sharing
from hpcepi.methods.fitting.method import Fit, FitMethod, StagedMethod, fit_method_named
from hpcepi.methods.interface import PointContext, ReplicatesMethod
from hpcepi.methods.precision import Precision, PrecisionLadder
from hpcepi.methods.search.method import SearchMethod
from hpcepi.methods.search.spec import Search
from hpcepi.methods.sweep import Sweep
from hpcepi.models.kinds import ModelKind, ModelSource, ModelUse, kind_of
from hpcepi.models.layout import Layout
from hpcepi.models.loaded import LoadedModel, OwnValues
from hpcepi.models.simulators.spec import Origin

FORMAT = 3
BYTES_A_VALUE = 8  # that a run keeps, before compression


class Record(Struct, frozen=True):
    """The [record] table: what is kept of the model's series."""

    days: list[int] = []  # in rising order; every replicate keeps its series on these days
    trajectories: int = 0  # how many replicates of each point keep every day


class Chosen(Struct, frozen=True):
    """What the labels of some points have chosen."""

    labels: dict[str, str]  # as they are written, without as_of
    inputs: str = ""  # a key of the study's `inputs`
    data: Data | None = None
    history: Series | None = None  # of the column that is scored, up to as_of, also before `from`

    def essence(self) -> list[object]:
        return [self.inputs, self.data and self.data.essence()]


class Study(Struct, frozen=True):
    """Everything that decides what is run and which numbers come out.

    Where points choose their own data or inputs, `data` has no rows, `model` has placeholders and `fit` has the priors
    of all points. Then only the study `at` a point can be run.
    """

    format: int
    name: str
    text: str  # of the study file
    model: ModelSource
    layout: Layout
    seed: int
    replicates: int
    common_random_numbers: bool
    record: Record
    precision: Precision | None
    sample: Sample | None
    reference: str | None  # the text of the reference CSV
    options: list[str]  # the command-line options that changed the file's settings
    points: Points
    warnings: list[str] = []  # those that cannot be told again from the rest, or only by running the model
    first_fingerprint: str = ""  # kept once the model has been edited in a way that changes no number
    from_format_1: bool = False  # until it is known that no correction since then touches its runs
    data: Data | None = None
    fit: Fit | None = None
    draws: Draws | None = None
    from_format_2: bool = False  # as from_format_1
    later: dict[str, Prior] = {}  # of the values over time that follow the fitted or drawn ones
    only_in_priors: list[str] = []  # the names that nothing else reads
    forecast: Rounds | None = None
    chosen: dict[str, Chosen] = {}  # by `Points.choices`
    inputs: dict[str, str] = {}  # each set that is chosen, by its digest
    earlier: dict[str, Draws] = {}  # with those, in place of `Fit.earlier`
    search: Search | None = None
    searched: Points | None = None  # once `points` are those that the searches have chosen, the design's own

    def at(self, point: int) -> "Study":
        """Return the study as it would be if all points had the data and the inputs of this one."""
        if not self.chosen:
            return self
        own = self.chosen_at(point)
        model = self.kind.with_inputs(self.inputs[own.inputs]) if own.inputs else self.model
        fit, later = self.fit, self.later
        if fit and own.data:
            fit, later = replace(fit, earlier=self.earlier).split(own.data.last_row)
            fit = fit_method_named(fit.method).with_own_priors(fit)
        return replace(self, model=model, data=own.data, fit=fit, later=later, chosen={}, inputs={})

    def chosen_at(self, point: int) -> Chosen:
        return self.chosen[self.points.choices[point]]

    def data_at(self, point: int) -> Data:
        """For a study with [data]."""
        data = self.chosen_at(point).data if self.chosen else self.data
        assert data
        return data

    def list_data(self) -> list[Data]:
        """Return each set of data that some point has."""
        return [data for data in [one.data for one in self.chosen.values()] or [self.data] if data]

    def parts(self) -> Iterator["Study"]:
        """Yield a study of its own for the points of each choice."""
        by_choice: dict[str, list[int]] = {}
        for point, choice in enumerate(self.points.choices if self.chosen else ()):
            by_choice.setdefault(choice, []).append(point)
        for points in by_choice.values():
            yield replace(self.at(points[0]), points=self.points.take(points))
        if not by_choice:
            yield self

    def first_part(self) -> "Study":
        """It stands for the whole where the model is only looked at."""
        return next(self.parts())

    @property
    def sharing(self) -> Sharing | None:
        """Which replicates rest on the same filter or, if there is no such thing, on the same draw."""
        if self.forecast is None:
            return None
        has_draws = len(self.draws.values) > 1 if self.draws else bool(self.fit) and not self.has_one_estimate
        return Sharing(has_draws) if has_draws or self.forecast.shares_filters else None

    @property
    def draws_used(self) -> int:
        """At most so many."""
        if self.search and self.draws:
            return len(self.draws.values)
        return min(self.replicates, DRAWS_FILTERED) if self.forecast else self.replicates

    @property
    def has_one_estimate(self) -> bool:
        return self.fit is not None and fit_method_named(self.fit.method).gives_one_estimate

    @property
    def replicates_at_once(self) -> int:
        """So many should go to one worker together, since each batch must run all the filters that it shares."""
        return REPLICATES_A_FILTER if self.forecast and self.forecast.shares_filters else 1

    @property
    def is_plain(self) -> bool:
        """Whether each replicate is one run with its point's values."""
        return self.data is None and not self.points.stand_ins

    @property
    def kind(self) -> ModelKind:
        return kind_of(self.model)

    @property
    def fit_method(self) -> FitMethod | None:
        """The method that comes before a point's replicates, if there is one."""
        return fit_method_named(self.fit.method)(self.fit) if self.fit else None

    @property
    def staged_method(self) -> StagedMethod[Any] | None:
        """Its method of fitting, or its search."""
        return SearchMethod(self.search) if self.is_to_be_searched and self.search else self.fit_method

    @property
    def is_to_be_searched(self) -> bool:
        """Whether each of its points stands for a search, and has no replicates of its own."""
        return self.search is not None and self.searched is None

    @property
    def budgets(self) -> list[int]:
        return self.fit.budgets if self.fit else self.search.budgets if self.search else []

    def as_written(self) -> "Study":
        """Return it without the points that its searches have chosen."""
        return replace(self, points=self.searched, searched=None) if self.searched else self

    @property
    def replicates_method(self) -> ReplicatesMethod:
        return PrecisionLadder(self.precision, self.replicates) if self.precision else Sweep()

    @property
    def first_format(self) -> int:
        """That of the release which began its folder, until it is known that no correction touches its runs."""
        return 1 if self.from_format_1 else 2 if self.from_format_2 else FORMAT

    @property
    def own_values(self) -> OwnValues | None:
        if self.points.stand_ins and not self.fit and not self.draws:  # in a trial of a site, which leaves the fit out
            return lambda count: []
        return own_values_of(self.fit.priors if self.fit else {}, self.points, self.draws)

    @property
    def names_of_draws(self) -> list[str]:
        """The parameters to which the fit or `draws` gives values."""
        return [name for name in self.points.stand_ins if name not in self.later]

    def use_of_model(self) -> ModelUse:
        sources = self.data.sources if self.data else []
        return ModelUse(
            points=self.points,
            layout=self.layout,
            recorded_days=self.record.days,
            keeps_trajectories=self.record.trajectories > 0,
            observe=self.data.observe if self.data else {},
            rows={column.name: source.rows for source in sources for column in source.columns},
            start=self.data.start if self.data else None,
            fitted=self.fit.priors if self.fit else (),
            drawn=[*(self.draws.names if self.draws else ()), *self.later],
            in_priors=self.only_in_priors,
            past=self.draws.past if self.draws else {},
            own_values=self.own_values,
            first_format=self.first_format,
            has_inherited_fit=self.fit is not None and self.fit.identity != self.fingerprint(),
        )

    def load_model(self) -> LoadedModel:
        """Raises InputError if it would no longer give the same draws."""
        model = self.kind.load()
        if model.version != self.layout.version:
            raise InputError(
                f"this study ran version {self.layout.version} of {self.model.name}, and version {model.version} draws "
                "differently. Its results still open, but new runs would not match: run the study file into a "
                "new folder."
            )
        self.kind.check_unchanged()
        return model

    def watched_outcomes(self) -> list[int]:
        """Return the places of the outcomes on which the number of replicates depends."""
        return [self.layout.outcomes.index(name) for name in self.replicates_method.watched]

    def context_at(self, point: int) -> PointContext:
        return PointContext(self.first_target(point), self.points.deterministic[point], self.layout.outcomes)

    @property
    def has_one_likelihood_a_point(self) -> bool:
        """Whether all replicates of a point have the same parameter values."""
        return self.has_one_estimate or not self.points.stand_ins

    def stream_key(self, point: int) -> bytes:
        """Return the key of this point's random streams. With common random numbers, all points have the same."""
        return stream_key(self.seed, self.points, self.common_random_numbers, point)

    def filter_key(self, point: int) -> bytes:
        """Return the key of the streams of this point's filters. In a scenario all points have the same."""
        if self.draws and self.points.lineages:
            return self.key_of("past", self.points.lineages[point].round, "filter")
        return self.key_of("past" if self.draws else self.stream_key(point).hex(), "filter")

    def key_of(self, *name: object) -> bytes:
        """Return the key of other streams, which have this name."""
        return hashlib.sha256(" ".join(map(str, ["hpcepi", self.seed, *name])).encode()).digest()

    def with_origin(self, origin: Origin | None) -> "Study":
        """Return the study, knowing where its simulator's files are to be read from."""
        return replace(self, model=self.model.with_origin(origin))

    def fingerprint(self) -> str:
        """Return a digest of what all shards of one study have in common, however it is extended."""
        if self.first_fingerprint:
            return self.first_fingerprint
        model = [self.model.name, self.kind.essence(), self.layout.version]
        settings = [self.seed, self.common_random_numbers, self.record.days, self.record.trajectories]
        of_inference = [part.essence() for part in (self.data, self.fit, self.draws, self.search) if part]
        of_later = [[name, prior.essence()] for name, prior in self.later.items()]
        of_forecast = [self.forecast.ahead] if self.forecast else []
        horizon = self.points.horizon_values().items()
        return digest_of_json([model, settings, *of_inference, *horizon, *of_later, *of_forecast])

    def extent(self) -> str:
        """Return a digest that changes with the fingerprint, and also when the study is extended."""
        precision = None
        if self.precision:
            precision = [self.precision.half_width, self.precision.max_replicates]
        points = self.searched or self.points
        parts = [
            self.fingerprint(),
            self.replicates,
            precision,
            points.cases,
            points.keys,
            *((self.search and self.search.budgets) or ()),
        ]
        return digest_of_json(parts)

    def first_target(self, point: int) -> int:
        """Return how many replicates this point gets before [precision] adds any, or each check of its search."""
        if self.points.lineages:
            return self.points.lineages[point].replicates
        if self.points.deterministic[point]:
            return 1
        if self.search and self.draws:  # its check uses every draw equally often
            return math.ceil(self.replicates / len(self.draws.values)) * len(self.draws.values)
        return self.replicates

    def most_replicates(self) -> int:
        """Return how many replicates any point can come to have."""
        if self.precision:
            return self.precision.max_replicates
        if self.search:
            return max(self.replicates, *map(self.first_target, range(len(self.points))))
        return self.replicates

    def values_per_replicate(self) -> int:
        """Return how many numbers each replicate keeps, not counting a trajectory."""
        recorded_values = len(self.record.days) * len(self.layout.series)
        return len(self.layout.outcomes) + recorded_values

    def values_with_observations(self) -> int:
        """The same, with those of its filter. It is the most of any point."""
        return self.values_per_replicate() + max((data.values_of_replicate for data in self.list_data()), default=0)


def own_values_of(priors: Mapping[str, Prior], points: Points, draws: Draws | None) -> OwnValues | None:
    return partial(trial_values, priors, points.values(0), draws) if priors or draws else None


def check_format(number: int) -> None:
    """Raise InputError if a file of this format is too new to be read."""
    if number > FORMAT:
        raise InputError(f"it has format {number}, and this hpcepi reads up to {FORMAT}. Upgrade hpcepi.")
