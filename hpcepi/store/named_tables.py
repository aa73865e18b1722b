"""A model's named tables as groups of an HDF5 file."""

import h5py

from hpcepi.models.interface import Tables


def write_tables(parent: h5py.Group, tables: Tables) -> None:
    for name, table in tables.items():
        group = parent.create_group(name, track_order=True)  # so that the columns keep their order
        group.update(table)


def read_tables(parent: h5py.Group) -> Tables:
    tables = {}
    for name, group in parent.items():
        tables[name] = {column: dataset[()] for column, dataset in group.items()}
    return tables
