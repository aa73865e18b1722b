"""The shapes of a program's arrays, and the tables that say which cells of one belong to those of another."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from hpcepi.helpers.arrays import starts

ABSENT = -1  # in place of the number of a cell

_remembered = lru_cache(128)  # so that equal instructions have the very same table, and are done once


@dataclass(frozen=True)
class Pairs:
    """The entries of a matrix that may be other than 0. Each is its row times the size plus its column, in order."""

    content: bytes = field(repr=False)

    @property
    def entries(self) -> np.ndarray:
        return np.frombuffer(self.content, np.int64)


@dataclass(frozen=True)
class Axis:
    """The labels of a stratum or, for a matrix, pairs of them."""

    name: str
    size: int  # the number of labels
    rank: int  # its place among all axes
    pairs: Pairs | None = None

    @property
    def length(self) -> int:
        return len(self.pairs.entries) if self.pairs else self.size

    @property
    def rows(self) -> np.ndarray:
        """The label at each place along it. For a matrix, that of the row."""
        return self.pairs.entries // self.size if self.pairs else np.arange(self.size)

    @property
    def columns(self) -> np.ndarray:
        assert self.pairs
        return self.pairs.entries % self.size

    def with_entries(self, entries: np.ndarray) -> "Axis":
        never_empty = entries if len(entries) else np.zeros(1)
        return replace(self, pairs=Pairs(never_empty.astype(np.int64).tobytes()))

    def plain(self) -> "Axis":
        return replace(self, pairs=None)


Shape = tuple[Axis, ...]


class Detour(NamedTuple):
    """Along one axis, a cell corresponds to the one at a fixed place, or so many further, or in a matrix's column."""

    axis: str
    kind: Literal["at", "further", "column"]
    places: int = 0


def size_of(shape: Shape) -> int:
    return math.prod(axis.length for axis in shape)


def matrix_axis(shape: Shape) -> Axis | None:
    return next((axis for axis in shape if axis.pairs), None)


def without(shape: Shape, names: Iterable[str]) -> Shape:
    left_out = set(names)
    return tuple(axis for axis in shape if axis.name not in left_out)


def joined(*shapes: Shape) -> Shape:
    """All the axes of these shapes. Where several have an axis of one name, that of the last counts."""
    axes = {axis.name: axis for shape in shapes for axis in shape}
    return tuple(sorted(axes.values(), key=lambda axis: axis.rank))


def find_cells(shape: Shape, within: Shape, *detours: Detour) -> np.ndarray:
    """For each cell of `shape`, the cell of `within` with the same labels, or ABSENT. A matrix goes by its rows."""
    detour_by_axis = {detour.axis: detour for detour in detours}
    found = np.zeros(size_of(shape), np.int64)
    is_absent = np.zeros(size_of(shape), bool)
    for axis in within:
        places = _places_within(shape, axis, detour_by_axis.get(axis.name))
        is_absent |= (places < 0) | (places >= axis.length)
        found = found * axis.length + places
    return np.where(is_absent, ABSENT, found)


def _places_within(shape: Shape, other: Axis, detour: Detour | None) -> np.ndarray:
    if detour and detour.kind == "at":
        return np.asarray(detour.places)
    position = [axis.name for axis in shape].index(other.name)
    own = shape[position]
    places = np.arange(size_of(shape)) // size_of(shape[position + 1 :]) % own.length  # of each cell, along that axis
    if detour is None:
        return _counterparts(own, other)[places]
    return own.columns[places] if detour.kind == "column" else places + detour.places


def _counterparts(own: Axis, other: Axis) -> np.ndarray:
    """For each place along one axis, the place along another of the same name."""
    if not other.pairs:
        return own.rows
    assert own.pairs
    entries = other.pairs.entries
    places = np.searchsorted(entries, own.pairs.entries).clip(max=len(entries) - 1)
    return np.where(entries[places] == own.pairs.entries, places, ABSENT)


def describe_shape(shape: Shape) -> str:
    return " × ".join(f"{axis.name} × {axis.name}" if axis.pairs else axis.name for axis in shape)


def _none() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Table:
    about: str  # for people
    cells: np.ndarray = field(default_factory=_none)  # of an operand; or [entry, 2], for two operands
    starts: np.ndarray = field(default_factory=_none)  # where each list begins among `cells`, and where the last ends
    numbers: np.ndarray = field(default_factory=_none)


def _in_lists(about: str, lists: np.ndarray, list_count: int, cells: np.ndarray) -> Table:
    """`lists` has the list that each entry belongs to, or ABSENT. Within a list they keep their order."""
    kept = np.flatnonzero(lists != ABSENT)
    order = kept[np.argsort(lists[kept], kind="stable")]
    return Table(about, cells[order], starts(np.bincount(lists[kept], minlength=list_count)))


def _describe(shape: Shape, detours: tuple[Detour, ...]) -> str:
    forms = {"at": "at place {1} of {0}", "further": "{1:+} along {0}", "column": "by column"}
    words = [forms[kind].format(axis, places) for axis, kind, places in detours]
    return ", ".join([describe_shape(shape) or "one number", *words])


@_remembered
def for_spreading(source: Shape, result: Shape, *detours: Detour) -> Table:
    """For each cell of the result, the cell that it is a copy of."""
    return Table(_describe(result, detours), find_cells(result, source, *detours))


@_remembered
def for_summing(source: Shape, result: Shape, *detours: Detour) -> Table:
    """For each cell of the result, the cells that it is the sum of."""
    lists = find_cells(source, result, *detours)
    return _in_lists(_describe(result, detours), lists, size_of(result), np.arange(size_of(source)))


@_remembered
def for_product(matrix: Axis, *, is_on_left: bool) -> Table:
    """For each label of the result, the entries of the matrix, each with the label that it multiplies."""
    own, other = (matrix.rows, matrix.columns) if is_on_left else (matrix.columns, matrix.rows)
    entries = np.stack([np.arange(matrix.length), other], axis=1)
    return _in_lists("rows" if is_on_left else "columns", own, matrix.size, entries)


@_remembered
def for_destinations(people: Shape, rates: Shape, stratum: str) -> Table:
    """For each cell of people, the cells of a move's rates that lead away from it, each with the cell it leads to."""
    ways = joined(people, rates)
    entries = np.stack([find_cells(ways, rates), find_cells(ways, people, Detour(stratum, "column"))], axis=1)
    return _in_lists(stratum, find_cells(ways, people), size_of(people), entries)
