"""An archive as an xarray dataset, in which a grid's parameters are dimensions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hpcepi.inputs import values
from hpcepi.results import frames
from hpcepi.results.archive import Archive, Where


def dataset(archive: Archive, wanted: Sequence[str] | None, where: Where, day: int | None) -> xr.Dataset:
    study, selection = archive.study, archive.select(where)
    known = archive.names(day, selection)
    names = known if wanted is None else [values.choice(name, known) for name in wanted]
    settings = frames.points(archive).iloc[selection.points]
    axes = study.points.grid_axes() or ["point"]
    labels = {axis: settings[axis].unique() for axis in axes}
    labels = {
        axis: np.asarray(found) if axis == "case" else np.sort(np.asarray(found)) for axis, found in labels.items()
    }
    cells = list(
        zip(*(settings[axis].map({label: j for j, label in enumerate(labels[axis])}) for axis in axes), strict=True)
    )

    shape, width = [*map(len, labels.values())], archive.targets[selection.points].max()
    data = np.full((len(names), *shape, width), np.nan)
    for cell, (_, replicates, rows) in zip(cells, archive.replicates(selection, names, day), strict=True):
        data[(slice(None), *cell)][:, replicates] = rows

    coordinates: dict[str, object] = {**labels, "replicate": np.arange(width)}
    for name in settings.columns.difference(axes):
        column = np.asarray(settings[name])
        filled = np.empty(shape, column.dtype)
        filled[tuple(zip(*cells, strict=True))] = column
        coordinates[name] = (axes, filled)
    units = study.layout.units if day is None else study.layout.series_units
    variables = {
        f"{name}(t)" if name in coordinates else name: ((*axes, "replicate"), block, {"unit": units[name]})
        for name, block in zip(names, data, strict=True)
    }
    return xr.Dataset(variables, coordinates, {"name": study.name, "seed": study.seed})
