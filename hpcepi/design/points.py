"""The points of a study, and the keys that choose their random streams. `Points` and `Sample` are a stored format."""

import hashlib
import json
import math
from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from hpcepi.design.parameters import Parameter
from hpcepi.inputs.dates import show_day
from hpcepi.inputs.values import describe

# Under [forecast] these two are parameters. The second is the day on which it ends, and no table shows that.
AS_OF = "as_of"
HORIZON = "horizon"

ROUND = "round"  # under [search] it is a column
CHECK = 0  # stands for the round of the last check

_KEY_DIGITS = 32
_LISTS_BY_POINT = ("cases", "keys", "deterministic", "rows", "choices", "last_days", "lineages")


class Sample(Struct, frozen=True):
    """How the [sample] table was drawn. The values themselves are in Points."""

    method: str
    parameters: list[str]
    logarithmic: list[str]  # the parameters that were sampled on a log scale


class Lineage(NamedTuple):
    """Where a point that a search has chosen comes from."""

    search: int  # the point of the design whose search it is
    round: int
    first_draw: int  # the one that its replicate 0 takes
    replicates: int


class Points(Struct, frozen=True):
    """The parameter values to run, as columns. A point is its number, which is an index into each column."""

    fixed: dict[str, Any]  # the value of each parameter that the design does not vary
    varied: dict[str, list[Any]]  # a column for each other parameter
    cases: list[str] | None  # the name of each point's case
    keys: list[str]  # a digest of the values that choose the point's random streams
    deterministic: list[bool]
    rows: list[int]  # the row of the sample or of the points file, else 0
    swept: list[str]  # the names of the parameters under [sweep]
    stand_ins: dict[str, float] = {}  # for each parameter that is fitted or drawn, a value to check the study with
    horizon: list[str] = []  # in a fit, the fixed parameters that say how long runs go on; the keys leave them out
    choosing: list[str] = []  # the parameters that choose data or inputs: those in braces, and AS_OF
    choices: list[str] = []  # if there are any, a digest of each point's labels
    last_days: list[int] = []  # the values of HORIZON, for a model that has no last day of its own
    start: date | None = None  # of day 0, if AS_OF is shown as a date
    lineages: list[Lineage] = []  # if searches have chosen them

    def __len__(self) -> int:
        return len(self.keys)

    def values(self, point: int) -> dict[str, Any]:
        """Return the value of every parameter at this point."""
        values = self.fixed | self.stand_ins
        for name, column in self.varied.items():
            values[name] = column[point]
        if self.last_days:
            values[HORIZON] = self.last_days[point]
        for name, value in values.items():
            if isinstance(value, list):  # JSON stores a tuple as a list
                values[name] = tuple(value)
        return values

    def columns(self) -> dict[str, list[Any]]:
        """Return the columns that tell the points apart in a table: the case, and the varied parameters."""
        columns = {"case": self.cases, **self.varied} if self.cases else self.varied.copy()
        if self.start:
            dates = {day: show_day(day, self.start) for day in set(columns[AS_OF])}
            columns[AS_OF] = [dates[day] for day in columns[AS_OF]]
        if self.lineages:
            columns[ROUND] = ["check" if one.round == CHECK else str(one.round) for one in self.lineages]
        return columns

    def grid_axes(self) -> list[str]:
        """Return "case" and the swept parameters if every point is another combination of those, and otherwise []."""
        axes = list(self.swept)
        if self.cases:
            axes.insert(0, "case")
        columns = self.columns()
        axis_columns = [columns[axis] for axis in axes]
        for column in axis_columns:
            if isinstance(column[0], list | tuple):  # a list cannot label a place on an axis
                return []
        combinations = set(zip(*axis_columns, strict=True))
        has_gaps = self.choosing and len(self) < math.prod(len(set(column)) for column in axis_columns)
        if len(combinations) != len(self) or has_gaps or self.lineages:
            return []
        return axes

    def take(self, order: list[int]) -> "Points":
        """Return the points whose numbers are in `order`, numbered anew in that order."""

        def reordered(column: list[Any]) -> list[Any]:
            return [column[point] for point in order]

        lists: dict[str, Any] = {name: reordered(own) for name in _LISTS_BY_POINT if (own := getattr(self, name))}
        return replace(self, varied={name: reordered(column) for name, column in self.varied.items()}, **lists)

    def followed_by(self, others: "Points") -> "Points":
        """The others must have the same fixed values and the same columns."""
        lists: dict[str, Any] = {
            name: own + getattr(others, name) for name in _LISTS_BY_POINT if (own := getattr(self, name))
        }
        varied = {name: column + others.varied[name] for name, column in self.varied.items()}
        return replace(self, varied=varied, **lists)

    def list_checks(self) -> list[int]:
        """Return the points that are the answers of searches."""
        return [point for point, lineage in enumerate(self.lineages) if lineage.round == CHECK]

    def spread(self, most: int) -> range:
        """Return at most so many points, spread evenly over all."""
        return range(0, len(self), len(self) // most + 1)

    def horizon_values(self) -> dict[str, Any]:
        return {name: self.fixed[name] for name in self.horizon}

    def at(self, point: int) -> str:
        """Return the words with which a warning about this point begins. A study of one point needs none."""
        return f"at {self.label(point)}, " if len(self) > 1 else ""

    def label(self, point: int) -> str:
        """Name a point for a message, as in "point 3 (beta=0.5 quarantine=0.1)"."""
        columns = self.columns()
        names = list(columns)
        if self.cases and not any(self.rows) and not self.lineages:
            names = ["case", *self.swept]  # a case's name stands for its values
        if not names:
            return f"point {point}"
        shown = [f"{name}={describe(columns[name][point])}" for name in names]
        return f"point {point} ({' '.join(shown)})"


def stream_key(seed: int, points: Points, common_random_numbers: bool, point: int) -> bytes:
    point_key = "" if common_random_numbers else points.keys[point]
    if common_random_numbers and points.lineages:
        point_key = f"round {points.lineages[point].round}"
    text = f"hpcepi {seed} {point_key}"
    return hashlib.sha256(text.encode()).digest()


def digest_of_json(content: object) -> str:
    """Return the SHA-256 of `content` written as JSON, in hexadecimal."""
    text = json.dumps(content)
    return hashlib.sha256(text.encode()).hexdigest()


def short_digest(content: object) -> str:
    return digest_of_json(content)[:_KEY_DIGITS]


def point_key(values: Mapping[str, Any], defaults: Mapping[str, Parameter]) -> str:
    """Return the digest of a point's values that chooses its random streams.

    A value that equals its default in `defaults` is left out, so a model can gain a parameter and keep its streams.
    """
    chosen = []
    for name, value in values.items():
        if name not in defaults or value != defaults[name].default:
            chosen.append((name, value))
    return short_digest(sorted(chosen))
