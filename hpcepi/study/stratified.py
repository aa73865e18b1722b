"""Outcomes and series over strata. Tables and shards hold each cell as a column of its own, such as attack[75+]."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.models.names import cell_name, name_without_labels
from hpcepi.study.spec import Layout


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
