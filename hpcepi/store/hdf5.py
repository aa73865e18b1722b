"""Opening HDF5 files, and writing them so that a kill or a full disk leaves no half of one."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from hpcepi.helpers.files import SEAL_BYTES, replacing, seal
from hpcepi.models.interface import Tables
from hpcepi.store.results_file import append_checksums


def open_hdf5(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # cluster file systems often have no locks, and nobody writes to it


class _QuietFile(io.FileIO):
    """Keeps a failed write from HDF5, which may crash on one, so that it can be raised once HDF5 has closed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                written = super().write(rest)
                rest = rest[written:]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def writing_hdf5(path: Path, *, sealed: bool = False) -> Iterator[h5py.File]:
    """The file appears whole or not at all.

    A `sealed` one has one checksum in HDF5's user block. Any other gets one for each block, at its end.
    """
    room_for_seal = SEAL_BYTES if sealed else 0
    with replacing(path) as temporary, _QuietFile(temporary, "w+") as target:
        try:
            with h5py.File(target, "w", track_order=True, rdcc_nbytes=0, userblock_size=room_for_seal) as file:
                yield file
        finally:
            if target.failure:
                raise target.failure
        if sealed:
            seal(temporary)
        else:
            append_checksums(temporary)


def write_tables(parent: h5py.Group, tables: Tables) -> None:
    for name, table in tables.items():
        group = parent.create_group(name, track_order=True)  # so that the columns keep their order
        group.update(table)


def read_tables(parent: h5py.Group) -> Tables:
    tables = {}
    for name, group in parent.items():
        tables[name] = {column: dataset[()] for column, dataset in group.items()}
    return tables
