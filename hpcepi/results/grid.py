"""The results as an xarray dataset, in which a grid's parameters are dimensions."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.inputs import values
from hpcepi.models.names import name_without_labels
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.results.selection import Where
from hpcepi.study.stratified import Output


def dataset(archive: Archive, outcomes: Sequence[str] | None, where: Where, day: int | None) -> xr.Dataset:
    """Return a variable for each of `outcomes`, or for all, with NaN for replicates that are missing or not picked.

    The dimensions are the axes of the grid, or `point` if the design is no grid, then any strata, and then `replicate`.
    Raises InputError if `outcomes`, `where` or `day` does not fit the study.
    """
    study = archive.study
    selection = archive.select(where)
    names = archive.names(day, selection)
    outputs = archive.outputs(day)
    cells_by_variable = _group_cells(names, outputs, selection.labels)
    if outcomes is not None:
        choices = {name: [name] for name in names} | cells_by_variable
        chosen = [values.choice(name, choices) for name in outcomes]
        cells_by_variable = {name: choices[name] for name in chosen}
    names = list(dict.fromkeys(cell for cells in cells_by_variable.values() for cell in cells))

    settings = frames.points(archive).iloc[selection.points]
    axes = study.points.grid_axes() or ["point"]
    labels = {axis: _labels_along(axis, settings) for axis in axes}
    shape = [len(labels[axis]) for axis in axes]
    # A point's cell in the grid is its position along each axis.
    positions_by_axis = tuple(_positions(settings[axis], labels[axis]) for axis in axes)
    cells = zip(*positions_by_axis, strict=True)

    most_replicates = archive.targets[selection.points].max()
    data = np.full((len(names), *shape, most_replicates), np.nan)
    by_point = archive.replicates(selection, names, day)
    for cell, runs in zip(cells, by_point, strict=True):
        data_of_point = data[:, *cell]
        data_of_point[:, runs.replicates] = runs.values

    coordinates: dict[str, object] = dict(labels)
    coordinates["replicate"] = np.arange(most_replicates)
    for name in settings.columns.difference(axes):
        column = np.asarray(settings[name])
        on_grid = np.empty(shape, column.dtype)
        on_grid[positions_by_axis] = column
        coordinates[name] = (axes, on_grid)

    units = study.layout.units if day is None else study.layout.series_units
    places = {name: place for place, name in enumerate(names)}
    variables = {}
    for name, columns in cells_by_variable.items():
        strata = outputs[name].narrowed_to(selection.labels) if name in outputs else {}
        by_cell = np.moveaxis(data[[places[column] for column in columns]], 0, -2)
        block = by_cell.reshape(*shape, *map(len, strata.values()), most_replicates)
        heading = f"{name}(t)" if name in coordinates else name  # a parameter with noise is a series too
        variables[heading] = ((*axes, *strata, "replicate"), block, {"unit": units[columns[0]]})
        coordinates |= strata
    if day is not None:
        coordinates |= {name: dates[0] for name, dates in frames.date_column(study.layout, np.array([day])).items()}
    return xr.Dataset(variables, coordinates, attrs={"name": study.name, "seed": study.seed})


def _group_cells(names: list[str], outputs: dict[str, Output], labels: dict[str, str]) -> dict[str, list[str]]:
    """Return the columns of each variable. A cell that is asked for without the others is a variable by itself."""
    groups = defaultdict(list)
    for name in names:
        groups[name_without_labels(name)].append(name)
    variables: dict[str, list[str]] = {}
    for name, cells in groups.items():
        is_whole = name in outputs and cells == outputs[name].cells_with(labels)
        variables |= {name: cells} if is_whole else {cell: [cell] for cell in cells}
    return variables


def _labels_along(axis: str, settings: pd.DataFrame) -> np.ndarray:
    """Return the distinct values on an axis. Cases keep the study's order, and all else is sorted."""
    labels = np.asarray(settings[axis].unique())
    if axis == "case":
        return labels
    return np.sort(labels)


def _positions(column: pd.Series, labels: np.ndarray) -> list[int]:
    """Return where each value of the column stands among the labels."""
    position_of_label = {label: position for position, label in enumerate(labels)}
    return column.map(position_of_label).tolist()
