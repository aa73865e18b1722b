"""[model.strata]: the labels by which every compartment is divided."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from hpcepi.errors import InputError, suggest
from hpcepi.inputs.labels import Labels
from hpcepi.models.toml.lower.shapes import Axis, Shape

MOST_CELLS = 1_000_000


class Strata:
    def __init__(self, labels: Mapping[str, Sequence[str]]) -> None:
        self.labels = {name: Labels(name, of_one) for name, of_one in labels.items()}
        self.axes = {name: Axis(name, len(labels[name]), rank) for rank, name in enumerate(labels)}
        self.shape: Shape = tuple(self.axes.values())
        self.cells = math.prod(axis.size for axis in self.shape)

    def __contains__(self, name: object) -> bool:
        return name in self.labels

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def as_lists(self) -> dict[str, list[str]]:
        return {name: labels.all for name, labels in self.labels.items()}

    def require(self, name: str) -> str:
        if name not in self:
            advice = suggest(name, self) if self else "Add it under [model.strata]."
            raise InputError(f"there is no stratum {name}. {advice}")
        return name

    def in_order(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(sorted(names, key=lambda name: self.axes[name].rank))

    def shape_over(self, names: Iterable[str]) -> Shape:
        return tuple(self.axes[name] for name in self.in_order(names))

    def combinations(self, names: Iterable[str]) -> Iterator[tuple[str, ...]]:
        """The labels of each cell of an array over these strata."""
        return product(*(self.labels[name].all for name in self.in_order(names)))

    def describe_cell(self, shape: Shape, cell: int) -> str:
        """Such as "age = 'old', region = 'north'"."""
        places = np.unravel_index(cell, [axis.length for axis in shape])
        parts = []
        for axis, place in zip(shape, places, strict=True):
            if axis.name not in self:
                continue
            labels = self.labels[axis.name].all
            label = f"'{labels[axis.rows[place]]}'"
            if axis.pairs:
                label += f" to '{labels[axis.columns[place]]}'"
            parts.append(f"{axis.name} = {label}")
        return ", ".join(parts)
