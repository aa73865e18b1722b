"""The results as an xarray dataset, in which a grid's parameters are dimensions."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.inputs import values
from hpcepi.models.layout import Output
from hpcepi.models.names import name_without_labels
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.results.selection import Selection, Where
from hpcepi.study.spec import Study


class _Grid:
    """Where the selected points lie: on the axes of the design's grid or, if it is none, along `point`."""

    def __init__(self, archive: Archive, selection: Selection) -> None:
        settings = frames.points(archive).iloc[selection.points]
        self.axes = archive.study.points.grid_axes() or ["point"]
        labels = {}
        for axis in self.axes:
            distinct = np.asarray(settings[axis].unique())
            labels[axis] = distinct if axis == "case" else np.sort(distinct)  # cases keep the study's order
        self.shape = [len(labels[axis]) for axis in self.axes]
        positions_by_axis = tuple(_positions(settings[axis], labels[axis]) for axis in self.axes)
        self.cells = list(zip(*positions_by_axis, strict=True))  # for each point, its position along each axis

        self.coordinates: dict[str, object] = dict(labels)
        for name in settings.columns.difference(self.axes):
            column = np.asarray(settings[name])
            on_grid = np.empty(self.shape, column.dtype)
            on_grid[positions_by_axis] = column
            self.coordinates[name] = (self.axes, on_grid)


class _Variables:
    """The outcomes or series that are asked for. One over strata is a single variable, made from all its columns."""

    def __init__(
        self, names: list[str], outputs: dict[str, Output], selection: Selection, wanted: Sequence[str] | None
    ) -> None:
        self._outputs = outputs
        self._labels = selection.labels
        self._cells_by_variable = _group_cells(names, outputs, selection.labels)
        if wanted is not None:
            choices = {name: [name] for name in names} | self._cells_by_variable
            chosen = [values.choice(name, choices) for name in ([wanted] if isinstance(wanted, str) else wanted)]
            self._cells_by_variable = {name: choices[name] for name in chosen}
        self.columns = list(dict.fromkeys(cell for cells in self._cells_by_variable.values() for cell in cells))

    def as_dataset(
        self, study: Study, data: np.ndarray, grid: _Grid, last_axes: dict[str, np.ndarray], units: dict[str, str]
    ) -> xr.Dataset:
        """`data` is by column, then by the axes of the grid, and then by the last axes."""
        coordinates = grid.coordinates | last_axes
        last_shape = [len(labels) for labels in last_axes.values()]
        variables = {}
        for name, columns in self._cells_by_variable.items():
            strata = self._outputs[name].narrowed_to(self._labels) if name in self._outputs else {}
            by_cell = np.moveaxis(data[frames.places_of(columns, self.columns)], 0, len(grid.axes))
            block = by_cell.reshape(*grid.shape, *map(len, strata.values()), *last_shape)
            heading = f"{name}(t)" if name in coordinates else name  # a parameter with noise is a series too
            variables[heading] = ((*grid.axes, *strata, *last_axes), block, {"unit": units[columns[0]]})
            coordinates |= strata
        return xr.Dataset(variables, coordinates, attrs={"name": study.name, "seed": study.seed})


def dataset(archive: Archive, outcomes: Sequence[str] | None, where: Where, day: int | None) -> xr.Dataset:
    """Return a variable for each of `outcomes`, or for all, with NaN for replicates that are missing or not picked.

    The dimensions are the axes of the grid, or `point` if the design is no grid, then any strata, and then `replicate`.
    Raises InputError if `outcomes`, `where` or `day` does not fit the study.
    """
    layout = archive.study.layout
    selection = archive.select(where)
    outputs = archive.outcome_outputs if day is None else archive.series_outputs
    variables = _Variables(archive.names(day, selection), outputs, selection, outcomes)
    grid = _Grid(archive, selection)

    replicates = np.arange(archive.targets[selection.points].max())
    data = np.full((len(variables.columns), *grid.shape, len(replicates)), np.nan)
    for cell, runs in zip(grid.cells, archive.replicates(selection, variables.columns, day), strict=True):
        data_of_point = data[:, *cell]
        data_of_point[:, runs.replicates] = runs.values

    units = layout.units if day is None else layout.series_units
    found = variables.as_dataset(archive.study, data, grid, {"replicate": replicates}, units)
    if day is None:
        return found
    return found.assign_coords(
        {name: dates[0] for name, dates in frames.date_column(layout.start, np.array([day])).items()}
    )


def trajectory_dataset(archive: Archive, series: Sequence[str] | None, where: Where) -> xr.Dataset:
    """As `dataset`, for the kept trajectories, whose last dimension is `day`. It is NaN after a point's longest run."""
    study = archive.study
    selection = archive.select(where)
    variables = _Variables(archive.series_names(selection), archive.series_outputs, selection, series)
    grid = _Grid(archive, selection)
    columns = frames.places_of(variables.columns, archive.series)
    by_point = [kept._replace(values=kept.values[:, :, columns]) for kept in archive.trajectories(selection)]

    replicates = np.arange(min(study.record.trajectories, archive.targets[selection.points].max()))
    days = np.arange(max(kept.values.shape[1] for kept in by_point))
    data = np.full((len(columns), *grid.shape, len(replicates), len(days)), np.nan)
    for cell, kept in zip(grid.cells, by_point, strict=True):
        data_of_point = data[:, *cell]
        data_of_point[:, kept.replicates, : kept.values.shape[1]] = np.moveaxis(kept.values, 2, 0)

    found = variables.as_dataset(study, data, grid, {"replicate": replicates, "day": days}, study.layout.series_units)
    return found.assign_coords(
        {name: ("day", dates) for name, dates in frames.date_column(study.layout.start, days).items()}
    )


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


def _positions(column: pd.Series, labels: np.ndarray) -> list[int]:
    """Return where each value of the column stands among the labels."""
    position_of_label = {label: position for position, label in enumerate(labels)}
    return column.map(position_of_label).tolist()
