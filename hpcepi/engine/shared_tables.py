"""A model's costly tables for one point: made once, checked, and shared between processes."""

import hashlib
from pathlib import Path

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.errors import RunError
from hpcepi.helpers.files import is_intact, locked
from hpcepi.models.interface import Model, Tables
from hpcepi.models.names import INDEX_COLUMNS, check_name
from hpcepi.store.hdf5 import open_hdf5, read_tables, write_tables, writing_hdf5
from hpcepi.study.spec import Study

_RESERVED_NAMES = (*INDEX_COLUMNS[:2], "row", "lengths")  # in printed tables, and in results.h5
_NUMERIC_KINDS = "iuf"
_FORM = '{"table": {"column": [1, 2, 3]}}'


def make_tables(model: Model, parameters: Values) -> Tables:
    """Raises if they could not be stored."""
    tables = {}
    made = model.tables(parameters)
    if not hasattr(made, "items"):
        raise RunError(f"the model's `tables` must return {_FORM}.")
    for name, given in made.items():
        if not hasattr(given, "items"):  # a dict has that, and so has a pandas table
            raise RunError(f"the model's table {name} has no named columns. `tables` must return {_FORM}.")
        table = {column: np.asarray(values) for column, values in given.items()}
        _check_table(name, table)
        tables[name] = table
    return tables


def _check_table(name: str, table: dict[str, np.ndarray]) -> None:
    for word in (name, *table):
        check_name(word, _RESERVED_NAMES)
    rule = f"the model's table {name} needs numeric columns of one length"
    for column, values in table.items():
        if values.ndim != 1 or values.dtype.kind not in _NUMERIC_KINDS:
            raise RunError(f"{rule}, but {column} is not a list of numbers.")
    lengths = {column: len(values) for column, values in table.items()}
    if len(set(lengths.values())) != 1:
        raise RunError(f"{rule}, but their lengths are {lengths}.")


def share_tables(model: Model, parameters: Values, path: Path) -> Tables:
    """The first process to come makes them and saves them at `path`. The others wait for that, and read them."""
    with locked(path.with_suffix(".lock")):
        if not (path.exists() and is_intact(path)):
            tables = make_tables(model, parameters)
            with writing_hdf5(path, sealed=True) as file:
                write_tables(file, tables)
    with open_hdf5(path) as file:
        return read_tables(file)


def tables_file(scratch: Path, study: Study, point: int) -> Path:
    identity = study.fingerprint() + study.points.keys[point]
    digest = hashlib.sha256(identity.encode()).hexdigest()
    return scratch / f"{digest}.h5"
