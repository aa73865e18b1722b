"""The fixed tables that tell an instruction on arrays which cells to read."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from hpcepi.arrays import starts
from hpcepi.models.language.shapes import ABSENT, Axis, Detour, Shape, describe_shape, find_cells, joined, size_of

_remembered = lru_cache(128)  # so that equal instructions have the very same table, and are done once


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
