"""A model's named tables in results.h5. Each becomes a group of columns, with the points' rows end to end."""

from dataclasses import dataclass, field

import h5py
import numpy as np

from hpcepi.errors import RunError
from hpcepi.helpers.arrays import starts
from hpcepi.store.labelled import add_unlabelled_dimension, add_variable
from hpcepi.store.ledger import Ledger
from hpcepi.store.shard import Shard


@dataclass
class _Outline:
    """Of one table, over all points."""

    types: dict[str, np.dtype]  # by column
    rows: dict[int, int] = field(default_factory=dict)  # by point


def write_extra_tables(file: h5py.File, ledger: Ledger) -> None:
    """The tables are read twice, first for their sizes, so that only one point's are in memory at a time."""
    holders = {}  # for each point that has tables, the shard that holds them along with replicate 0
    for point in ledger.points:
        pieces = ledger.pieces_of(point)
        if pieces and pieces[0].start == 0 and point in ledger.header_of(pieces[0]).points_with_tables:
            holders[point] = pieces[0].shard
    outlines = _outline_tables(holders)
    first_rows = {}
    for name, outline in sorted(outlines.items()):
        first_rows[name] = _declare_table(file, name, outline)
    for point, shard in holders.items():
        for name, table in shard.read_tables(point).items():
            rows = slice(first_rows[name][point], first_rows[name][point + 1])
            for column, values in table.items():
                file[f"extra/{name}/{column}"][rows] = values


def _outline_tables(holders: dict[int, Shard]) -> dict[str, _Outline]:
    outlines: dict[str, _Outline] = {}
    for point, shard in holders.items():
        for name, table in shard.read_tables(point).items():
            types = {column: values.dtype for column, values in table.items()}
            outline = outlines.setdefault(name, _Outline(types))
            if list(outline.types) != list(types):
                raise RunError(f"the model's table {name} has other columns at point {point} than elsewhere.")
            for column, values in table.items():  # whole numbers at one point may be fractions at another
                outline.types[column] = np.promote_types(outline.types[column], values.dtype)
                outline.rows[point] = len(values)
    return outlines


def _declare_table(file: h5py.File, name: str, outline: _Outline) -> np.ndarray:
    """Returns the first row of each point, and then the number of rows."""
    lengths = np.zeros(len(file["point"]), np.int64)
    for point, rows in outline.rows.items():
        lengths[point] = rows
    first_rows = starts(lengths)
    group = file.create_group(f"extra/{name}", track_order=True)
    add_unlabelled_dimension(group, "row", first_rows[-1])
    add_variable(group, "lengths", ["point"], data=lengths)
    for column, dtype in outline.types.items():
        add_variable(group, column, ["row"], dtype=dtype)
    return first_rows
