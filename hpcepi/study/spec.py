"""A study with everything resolved. Its JSON is the manifest of a results folder, so it is a stored format."""

import hashlib
import json
from typing import Any

from msgspec import Struct

from hpcepi.errors import InputError
from hpcepi.inputs.values import describe

FORMAT = 2
MOST_REPLICATES = 100_000_000


class ModelSource(Struct, frozen=True):
    kind: str  # "builtin", "toml" or "python"
    name: str  # of the built-in model or the class
    file: str = ""  # where a user's model came from, for messages
    text: str = ""  # a copy of that file; for a Python model, what runs
    definition: str = ""  # for a TOML model, what runs: JSON of its table and its parameters' names
    data: dict[str, str] = {}  # for a Python model, the digest of each file that it reads when it is imported


class Layout(Struct, frozen=True):
    """What a model gives. With it, stored results open without the model."""

    version: int
    outcomes: list[str]
    derived: list[str]
    series: list[str]
    daily_counts: list[str]
    units: dict[str, str]  # of parameters, outcomes and derived values
    series_units: dict[str, str]


class Record(Struct, frozen=True):
    days: list[int] = []
    trajectories: int = 0


class Precision(Struct, frozen=True):
    outcome: str
    half_width: float
    max_replicates: int


class Sample(Struct, frozen=True):
    method: str
    parameters: list[str]
    logarithmic: list[str]


class Points(Struct, frozen=True):
    fixed: dict[str, Any]
    varied: dict[str, list[Any]]
    cases: list[str] | None
    keys: list[str]  # a digest of the values that choose the point's random streams
    deterministic: list[bool]
    rows: list[int]  # the row of the sample or of the points file, else 0
    swept: list[str]

    def __len__(self) -> int:
        return len(self.keys)

    def values(self, point: int) -> dict[str, Any]:
        stored = self.fixed | {name: column[point] for name, column in self.varied.items()}
        return {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}

    def columns(self) -> dict[str, list[Any]]:
        """What tells the points apart in a table."""
        return ({"case": self.cases} if self.cases else {}) | self.varied

    def grid_axes(self) -> list[str]:
        """The case and the swept parameters, if every point is another combination of those. Otherwise none."""
        axes = ["case"] * bool(self.cases) + self.swept
        columns = [self.columns()[axis] for axis in axes]
        if any(isinstance(column[0], list | tuple) for column in columns):
            return []
        return axes if len(set(zip(*columns, strict=True))) == len(self) else []

    def take(self, order: list[int]) -> "Points":
        def taken(column: list[Any]) -> list[Any]:
            return [column[point] for point in order]

        varied = {name: taken(column) for name, column in self.varied.items()}
        by_point = taken(self.keys), taken(self.deterministic), taken(self.rows)
        return Points(self.fixed, varied, self.cases and taken(self.cases), *by_point, self.swept)

    def label(self, point: int) -> str:
        names = self.columns()
        if self.cases and not any(self.rows):
            names = {name: names[name] for name in ("case", *self.swept)}  # a case's name stands for its values
        shown = " ".join(f"{name}={describe(column[point])}" for name, column in names.items())
        return f"point {point} ({shown})" if shown else f"point {point}"


class Study(Struct, frozen=True):
    format: int
    name: str
    text: str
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
    warnings: list[str] = []  # about files of which the folder keeps no copy
    first_fingerprint: str = ""  # kept once the model has been edited in a way that changes no number
    from_format_1: bool = False  # until it is known that no correction since then touches its runs

    def stream_key(self, point: int) -> bytes:
        point_key = "" if self.common_random_numbers else self.points.keys[point]
        return hashlib.sha256(f"hpcepi {self.seed} {point_key}".encode()).digest()

    def fingerprint(self) -> str:
        """A digest of what all shards of one study have in common, however it is extended."""
        if self.first_fingerprint:
            return self.first_fingerprint
        model = [self.model.name, self.model.definition or self.model.text, self.layout.version]
        settings = [self.seed, self.common_random_numbers, self.record.days, self.record.trajectories]
        return hashlib.sha256(json.dumps([model, settings]).encode()).hexdigest()

    def extent(self) -> str:
        """A digest that also changes when the study is extended."""
        precision = self.precision and [self.precision.half_width, self.precision.max_replicates]
        parts = [self.fingerprint(), self.replicates, precision, self.points.cases, self.points.keys]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def first_target(self, point: int) -> int:
        return 1 if self.points.deterministic[point] else self.replicates

    def most_replicates(self) -> int:
        return self.precision.max_replicates if self.precision else self.replicates

    def values_per_replicate(self) -> int:
        return len(self.layout.outcomes) + len(self.record.days) * len(self.layout.series)


def check_format(number: int) -> None:
    if number > FORMAT:
        raise InputError(f"it has format {number}, and this hpcepi reads up to {FORMAT}. Upgrade hpcepi.")
