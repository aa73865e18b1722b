"""A study with everything resolved.

Its JSON is the manifest of a results folder. So the fields of these classes, their order and their defaults are a
stored format, and so is what goes into each digest.
"""

from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from hpcepi.data.spec import Data
from hpcepi.design.points import Points, Sample, digest_of_json, stream_key
from hpcepi.errors import InputError
from hpcepi.inference.spec import MAXIMUM, Draws, Fit
from hpcepi.models.simulators.spec import Origin, Simulator

FORMAT = 3
MOST_REPLICATES = 100_000_000
BYTES_A_VALUE = 8  # that a run keeps, before compression


class ModelSource(Struct, frozen=True):
    """All that is needed to make the model again."""

    kind: str  # "builtin", "toml", "python" for a class in one file, or else "function" or "class", with a simulator
    name: str  # of the built-in model, the class or the function
    file: str = ""  # where a user's model came from, for messages
    text: str = ""  # a copy of that file; for a Python model, what runs
    definition: str = ""  # for a TOML model, what runs: the JSON of a `Definition`
    data: dict[str, str] = {}  # for a Python model, the digest of each file that it reads when it is imported
    observation_parameters: list[str] = []  # for a model that is not in TOML, those that only [data.observe] has
    simulator: Simulator | None = None


class Layout(Struct, frozen=True):
    """What a model gives. With it, stored results open without the model."""

    version: int
    outcomes: list[str]
    derived: list[str]
    series: list[str]
    daily_counts: list[str]
    units: dict[str, str]  # of parameters, outcomes and derived values
    series_units: dict[str, str]
    start: date | None = None  # of day 0
    # An outcome or a series over strata stands in the lists above with each of its cells, such as attack[75+].
    strata: dict[str, list[str]] = {}  # their labels
    outcome_strata: dict[str, list[str]] = {}
    series_strata: dict[str, list[str]] = {}

    def columns_of_daily_counts(self) -> list[int]:
        daily_counts = set(self.daily_counts)
        return [column for column, name in enumerate(self.series) if name in daily_counts]


class Record(Struct, frozen=True):
    """The [record] table: what is kept of the model's series."""

    days: list[int] = []  # in rising order; every replicate keeps its series on these days
    trajectories: int = 0  # how many replicates of each point keep every day


class Precision(Struct, frozen=True):
    """The [precision] table: add replicates until the mean of an outcome is known well enough."""

    outcome: str
    half_width: float
    max_replicates: int


class Study(Struct, frozen=True):
    """Everything that decides what is run and which numbers come out."""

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

    @property
    def is_plain(self) -> bool:
        """Whether each replicate is one run with its point's values."""
        return self.data is None and not self.points.stand_ins

    @property
    def has_one_likelihood_a_point(self) -> bool:
        """Whether all replicates of a point have the same parameter values."""
        return self.fit.method == MAXIMUM if self.fit else not self.points.stand_ins

    def stream_key(self, point: int) -> bytes:
        """Return the key of this point's random streams. With common random numbers, all points have the same."""
        return stream_key(self.seed, self.points, self.common_random_numbers, point)

    def with_origin(self, origin: Origin | None) -> "Study":
        """Return the study, knowing where its simulator's files are to be read from."""
        if self.model.simulator is None:
            return self
        return replace(self, model=replace(self.model, simulator=replace(self.model.simulator, origin=origin)))

    def fingerprint(self) -> str:
        """Return a digest of what all shards of one study have in common, however it is extended."""
        if self.first_fingerprint:
            return self.first_fingerprint
        code = self.model.simulator.essence() if self.model.simulator else self.model.definition or self.model.text
        model = [self.model.name, code, self.layout.version]
        settings = [self.seed, self.common_random_numbers, self.record.days, self.record.trajectories]
        of_inference = [part.essence() for part in (self.data, self.fit, self.draws) if part]
        return digest_of_json([model, settings, *of_inference, *self.points.horizon_values().items()])

    def extent(self) -> str:
        """Return a digest that changes with the fingerprint, and also when the study is extended."""
        precision = None
        if self.precision:
            precision = [self.precision.half_width, self.precision.max_replicates]
        parts = [self.fingerprint(), self.replicates, precision, self.points.cases, self.points.keys]
        return digest_of_json(parts)

    def first_target(self, point: int) -> int:
        """Return how many replicates this point gets before [precision] adds any."""
        if self.points.deterministic[point]:
            return 1
        return self.replicates

    def most_replicates(self) -> int:
        """Return how many replicates any point can come to have."""
        if self.precision:
            return self.precision.max_replicates
        return self.replicates

    def values_per_replicate(self) -> int:
        """Return how many numbers each replicate keeps, not counting a trajectory."""
        recorded_values = len(self.record.days) * len(self.layout.series)
        return len(self.layout.outcomes) + recorded_values

    def values_with_observations(self) -> int:
        """The same, with those of its filter."""
        return self.values_per_replicate() + (self.data.values_of_replicate if self.data else 0)


def check_format(number: int) -> None:
    """Raise InputError if a file of this format is too new to be read."""
    if number > FORMAT:
        raise InputError(f"it has format {number}, and this hpcepi reads up to {FORMAT}. Upgrade hpcepi.")
