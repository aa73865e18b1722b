"""Writing HDF5 with labelled dimensions, in the way that netCDF and xarray read."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcepi.files import SEAL_BYTES, replacing, seal
from hpcepi.inputs.values import show
from hpcepi.store.checksums import append_checksums

_CHUNK_VALUES = 2**13


class _QuietFile(io.FileIO):
    """Keeps a failed write from HDF5, which may crash on one, so that it can be raised once HDF5 has closed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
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
    with replacing(path) as temporary, _QuietFile(temporary, "w+") as target:
        try:
            with h5py.File(target, "w", track_order=True, rdcc_nbytes=0, userblock_size=SEAL_BYTES * sealed) as file:
                yield file
        finally:
            if target.failure:
                raise target.failure
        if sealed:
            seal(temporary)
        else:
            append_checksums(temporary)


def add_dimension(group: h5py.Group, name: str, labels: Sequence[Any] | np.ndarray) -> None:
    data = as_array(labels)
    group.create_dataset(name, **_checked({"data": data}, data.shape)).make_scale(name)


def add_variable(group: h5py.Group, name: str, dimensions: Sequence[str], unit: str = "", **how: Any) -> h5py.Dataset:
    """The dimensions are looked for in the group, and then in the file's root."""
    scales = [group[label] if label in group else group.file[label] for label in dimensions]
    shape = tuple(len(scale) for scale in scales)
    variable = group.create_dataset(name, shape=shape, **_checked(how, shape))
    for axis, scale in enumerate(scales):
        variable.dims[axis].attach_scale(scale)
    if unit:
        variable.attrs["unit"] = unit  # not `units`, from which xarray would make "days" a time
    return variable


def _checked(how: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Add HDF5's own checksum, which any reader verifies. It is only to be had for arrays of numbers."""
    is_text = "data" in how and how["data"].dtype.hasobject
    if is_text or not shape or 0 in shape:
        return how
    return {"chunks": _chunk_shape(shape), "fletcher32": True} | how


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Neighbours in the file, in equal parts so that the last chunk wastes little."""
    sides, room = [], _CHUNK_VALUES
    for size in reversed(shape):
        parts = math.ceil(size / room)
        sides.append(math.ceil(size / parts))
        room = max(room // size, 1)
    return tuple(reversed(sides))


def add_unlabelled_dimension(group: h5py.Group, name: str, size: int) -> None:
    dimension = group.create_dataset(name, shape=(size,), dtype="f4")
    dimension.make_scale(f"This is a netCDF dimension but not a netCDF variable.{size:10}")


def as_array(labels: Sequence[Any] | np.ndarray) -> np.ndarray:
    is_text = len(labels) > 0 and isinstance(labels[0], str)
    return np.array(labels, h5py.string_dtype()) if is_text else np.asarray(labels)


def storable(value: Any) -> Any:
    """A parameter's value as one cell of a table."""
    if isinstance(value, list | tuple):
        return show(value)
    return math.nan if value is None else int(value) if isinstance(value, bool) else value
