"""What a model gives: the names and units of its outcomes and series. `Layout` is a stored format.

Tables and shards hold each cell of an output over strata as a column of its own, such as attack[75+].
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import product

from msgspec import Struct

from hpcepi.design.parameters import Parameter
from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs import values
from hpcepi.models.interface import Model, Names
from hpcepi.models.names import INDEX_COLUMNS, cell_name, check_name, name_without_labels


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


def _units_by_name(names: Names) -> dict[str, str]:
    """A model declares its outputs as a list of names, or as a dict that gives each name a unit."""
    if isinstance(names, str):
        raise InputError(f'expected a list of names such as ["{names}"], not text.')
    if isinstance(names, Mapping):
        return dict(names)
    return dict.fromkeys(names, "")


@dataclass(frozen=True)
class Output:
    """An outcome or a series. Without strata it has one cell, of its own name."""

    name: str
    labels: dict[str, list[str]]  # by stratum
    first: int  # the column of its first cell

    @cached_property
    def cells(self) -> list[str]:
        return [cell_name(self.name, labels) for labels in product(*self.labels.values())]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + len(self.cells))

    def narrowed_to(self, wanted: Mapping[str, str]) -> dict[str, list[str]]:
        """Its labels, of which each stratum in `wanted` keeps only that one."""
        return {stratum: [wanted[stratum]] if stratum in wanted else all_ for stratum, all_ in self.labels.items()}

    def cells_with(self, wanted: Mapping[str, str]) -> list[str]:
        """Those that have these labels. There are none if it lacks one of their strata."""
        if not wanted.keys() <= self.labels.keys():
            return []
        return [cell_name(self.name, labels) for labels in product(*self.narrowed_to(wanted).values())]


def outcomes_of(layout: Layout) -> dict[str, Output]:
    """Without the derived values."""
    return _outputs(layout.outcomes, layout.outcome_strata, layout)


def series_of(layout: Layout) -> dict[str, Output]:
    return _outputs(layout.series, layout.series_strata, layout)


def _outputs(cells: list[str], strata: Mapping[str, list[str]], layout: Layout) -> dict[str, Output]:
    outputs = {}
    column = 0
    while column < len(cells):
        name = name_without_labels(cells[column])
        outputs[name] = Output(name, {stratum: layout.strata[stratum] for stratum in strata.get(name, ())}, column)
        column = outputs[name].columns.stop
    return outputs


def choose_cell(given: object, cells: list[str], problem: str = "") -> str:
    """Read the name of one column. `problem` is as for `values.choice`."""
    name = values.text(given)
    if name not in cells and (example := next((cell for cell in cells if name_without_labels(cell) == name), None)):
        raise InputError(f"{name} has a value for each label. Name one, as in {example}.")
    return values.choice(name, cells, problem)


def describe_model(model: Model) -> Layout:
    """Return the names and units of what a model gives. Raises InputError if it declares them wrongly."""
    outcome_units = _units_by_name(model.outcomes)
    derived_units = _units_by_name(model.derived)
    series_units = _units_by_name(model.series)
    if not outcome_units:
        raise InputError("the model has no outcomes. Name at least one.")
    parameter_units = {}
    for name, parameter in model.parameters.items():
        if not isinstance(parameter, Parameter):
            raise InputError(f"parameter {name}: write it as hpcepi.Parameter({parameter!r}).")
        parameter_units[name] = parameter.unit

    return Layout(
        version=model.version,
        outcomes=list(outcome_units),
        derived=list(derived_units),
        series=list(series_units),
        daily_counts=list(model.daily_counts),
        units=parameter_units | outcome_units | derived_units,
        series_units=series_units,
    )


def check_names(columns: list[str], series: Sequence[str] = (), daily_counts: Sequence[str] = ()) -> None:
    """Parameters, outcomes and derived values become the `columns` of one table."""
    for name, count in Counter(columns).items():
        check_name(name)
        if count > 1:
            raise InputError(f"{name} names two parameters or outcomes. Rename one.")
    with located("series"):
        for name in series:
            check_name(name, INDEX_COLUMNS)
    for name in daily_counts:
        if name not in series:
            raise InputError(f"daily_counts: {name} is no series. {suggest(name, series)}")
