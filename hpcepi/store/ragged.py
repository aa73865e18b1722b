"""The parts of results.h5 whose length differs from point to point: trajectories and a model's named tables."""

from collections import defaultdict
from collections.abc import Iterator

import h5py
import numpy as np

from hpcepi.arrays import starts
from hpcepi.errors import RunError
from hpcepi.store.labelled import add_dimension, add_unlabelled_dimension, add_variable
from hpcepi.store.ledger import Ledger
from hpcepi.store.shard import open_hdf5, read_tables, traced_starts


def gather_trajectories(file: h5py.File, ledger: Ledger) -> None:
    """All days lie end to end, by point and then replicate, and `lengths` says how many each run has."""
    kept = min(ledger.study.record.trajectories, max(ledger.targets.values()))
    if kept == 0:
        return
    lengths = np.zeros((len(ledger.targets), kept), np.int64)
    copies, types = defaultdict(list), [np.dtype(np.uint16)]
    for shard, pieces in ledger.by_shard({point: min(kept, most) for point, most in ledger.targets.items()}).items():
        with open_hdf5(shard) as source:
            ranges, held = source["ranges"][()], source["lengths"][()]
            types.append(source["trajectories"].dtype)
        traced, first_days = traced_starts(ranges, ledger.study.record.trajectories), starts(held)
        for point, piece in pieces:
            first = traced[piece.entry] + piece.start - ranges[piece.entry, 1]
            last = first + piece.stop - piece.start
            lengths[point, piece.start : piece.stop] = held[first:last]
            copies[shard].append((first_days[first], first_days[last], point * kept + piece.start))

    places = starts(lengths.ravel())
    group = file.create_group("trajectories", track_order=True)
    add_dimension(group, "trajectory", np.arange(kept, dtype=np.int32))
    add_unlabelled_dimension(group, "row", places[-1])
    add_variable(group, "lengths", ["point", "trajectory"], "days", data=lengths)
    dtype = np.result_type(*set(types), np.int8)  # signed, so that users' differences do not wrap around
    values = add_variable(group, "values", ["row", "series"], dtype=dtype)
    for shard, spans in copies.items():
        with open_hdf5(shard) as source:
            days = source["trajectories"]
            for start, stop, place in _joined([(start, stop, places[run]) for start, stop, run in spans]):
                values[place : place + stop - start] = days[start:stop].astype(dtype, copy=False)


def _joined(copies: list[tuple[int, int, int]]) -> Iterator[tuple[int, int, int]]:
    """Join copies that touch at both their source and their destination, since each write has a fixed cost."""
    (start, stop, place), *rest = sorted(copies)
    for following in rest:
        if (following[0], following[2]) == (stop, place + stop - start):
            stop = following[1]
        else:
            yield start, stop, place
            start, stop, place = following
    yield start, stop, place


def gather_tables(file: h5py.File, ledger: Ledger) -> None:
    """Each named table becomes one group of columns, with the points' rows end to end."""
    found = defaultdict(list)  # name: (point, rows, shard)
    columns: dict[str, dict[str, np.dtype]] = {}
    for shard, pieces in ledger.by_shard(dict.fromkeys(ledger.targets, 1)).items():
        with open_hdf5(shard) as source:
            for point in {int(name) for name in source.get("tables", ())} & {point for point, _ in pieces}:
                for name, table in source[f"tables/{point}"].items():
                    if list(columns.setdefault(name, {key: table[key].dtype for key in table})) != list(table):
                        raise RunError(f"the model's table {name} has other columns at point {point} than elsewhere.")
                    found[name].append((point, len(next(iter(table.values()))), shard))

    for name, parts in sorted(found.items()):
        parts.sort()
        group = file.create_group(f"extra/{name}", track_order=True)
        sizes = np.zeros(len(ledger.targets), np.int64)
        sizes[[point for point, _, _ in parts]] = [rows for _, rows, _ in parts]
        places = starts(sizes)
        add_unlabelled_dimension(group, "row", places[-1])
        add_variable(group, "lengths", ["point"], data=sizes)
        for column, dtype in columns[name].items():
            add_variable(group, column, ["row"], dtype=dtype)
        for point, _, shard in parts:
            with open_hdf5(shard) as source:
                for column, data in read_tables(source[f"tables/{point}"])[name].items():
                    group[column][places[point] : places[point + 1]] = data
