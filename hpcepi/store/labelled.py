"""Arrays with labelled dimensions, written in the way that netCDF and xarray read."""

import math
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from hpcepi.inputs.values import show

_CHUNK_VALUES = 2**13


def add_dimension(group: h5py.Group, name: str, labels: Sequence[Any] | np.ndarray) -> None:
    data = as_array(labels)
    options = _with_checksum({"data": data}, data.shape)
    dimension = group.create_dataset(name, **options)
    dimension.make_scale(name)


def add_unlabelled_dimension(group: h5py.Group, name: str, size: int) -> None:
    dimension = group.create_dataset(name, shape=(size,), dtype="f4")
    dimension.make_scale(f"This is a netCDF dimension but not a netCDF variable.{size:10}")  # netCDF's own words


def add_variable(
    group: h5py.Group, name: str, dimensions: Sequence[str], unit: str = "", **options: Any
) -> h5py.Dataset:
    """`options` are those of h5py's `create_dataset`."""
    scales = [group[label] if label in group else group.file[label] for label in dimensions]
    shape = tuple(len(scale) for scale in scales)
    variable = group.create_dataset(name, shape=shape, **_with_checksum(options, shape))
    for axis, scale in enumerate(scales):
        variable.dims[axis].attach_scale(scale)
    if unit:
        variable.attrs["unit"] = unit  # not `units`, from which xarray would make "days" a time
    return variable


def _with_checksum(options: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Add HDF5's own checksum, which any reader verifies. It is only to be had for arrays of numbers."""
    is_text = "data" in options and options["data"].dtype.hasobject
    if is_text or not shape or 0 in shape:
        return options
    return {"chunks": chunk_shape(shape, _CHUNK_VALUES), "fletcher32": True} | options


def chunk_shape(shape: tuple[int, ...], most_values: int) -> tuple[int, ...]:
    """The shape of chunks that hold neighbouring values of an array, at most so many."""
    sides = []
    room = max(most_values, 1)
    for size in reversed(shape):
        sides.append(equal_part(size, room))
        room = max(room // size, 1)
    return tuple(reversed(sides))


def equal_part(size: int, most: int) -> int:
    """The length of the fewest equal parts, none longer than `most`, that cover `size`. So the last wastes little."""
    parts = math.ceil(size / most)
    return math.ceil(size / parts)


def as_array(labels: Sequence[Any] | np.ndarray) -> np.ndarray:
    is_text = len(labels) > 0 and isinstance(labels[0], str)
    if is_text:
        return np.array(labels, h5py.string_dtype())
    return np.asarray(labels)


def variable_name(parameter: str) -> str:
    """A label in a parameter's name may hold a slash or a space, which HDF5 and netCDF take as separators."""
    return parameter.replace("%", "%25").replace("/", "%2F").replace(" ", "%20")


def storable(value: Any) -> Any:
    """A parameter's value as one cell of a table."""
    if isinstance(value, list | tuple):
        return show(value)
    if value is None:
        return math.nan
    if isinstance(value, bool):
        return int(value)
    return value
