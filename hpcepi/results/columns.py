"""Reading the runs of some outcomes or series from results.h5, where one over strata is a single array."""

from collections.abc import Sequence

import h5py
import numpy as np

from hpcepi.models.layout import Output, outcomes_of, series_of
from hpcepi.store.labelled import variable_name
from hpcepi.study.spec import Study

_MOST_ROWS_READ_PER_POINT = 4  # points that lie further apart than this are read one by one
_MOST_CELLS_READ_PER_CELL = 16  # likewise


class ColumnReader:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.outcomes = outcomes_of(study.layout)
        self.series = series_of(study.layout)

    def read(
        self, file: h5py.File, names: Sequence[str], day: int | None, points: np.ndarray, width: int
    ) -> np.ndarray:
        """Return outcomes, or series on one day, by (name, point, replicate), for the first `width` replicates."""
        block = np.empty((len(names), len(points), width))
        places = {name: place for place, name in enumerate(names)}
        for output in (self.outcomes if day is None else self.series).values():
            wanted = {cell: places[name] for cell, name in enumerate(output.cells) if name in places}
            if len(wanted) * _MOST_CELLS_READ_PER_CELL >= len(output.cells):
                by_cell = self._read_all_cells(file, output, day, points, width)
                block[list(wanted.values())] = by_cell[:, list(wanted)].swapaxes(0, 1)
            else:
                for cell, place in wanted.items():
                    block[place] = self._read_cell(file, output, cell, day, points, width)
        for name in self._study.layout.derived if day is None else ():
            if name in places:
                block[places[name]] = read_points(file[name], points)[:, np.newaxis]  # it holds for all replicates
        return block

    def _read_all_cells(
        self, file: h5py.File, output: Output, day: int | None, points: np.ndarray, width: int
    ) -> np.ndarray:
        if day is not None:
            return read_points(file["recorded"], points, self._place_of(day), output.columns, slice(width))
        all_labels = [slice(None)] * len(output.shape)
        return read_points(file[variable_name(output.name)], points, *all_labels, slice(width)).reshape(
            len(points), -1, width
        )

    def _read_cell(
        self, file: h5py.File, output: Output, cell: int, day: int | None, points: np.ndarray, width: int
    ) -> np.ndarray:
        if day is not None:
            return read_points(file["recorded"], points, self._place_of(day), output.first + cell, slice(width))
        labels = map(int, np.unravel_index(cell, output.shape))
        return read_points(file[variable_name(output.name)], points, *labels, slice(width))

    def _place_of(self, day: int) -> int:
        return self._study.record.days.index(day)


def read_points(dataset: h5py.Dataset, points: np.ndarray, *other_axes: int | slice) -> np.ndarray:
    """Return `dataset[points, *other_axes]`. The points must be in rising order, and there must be at least one."""
    first = points[0]
    last = points[-1]
    if last - first < _MOST_ROWS_READ_PER_POINT * len(points):
        # HDF5 reads a slice far faster than a list, even with some unwanted rows in it.
        stretch = dataset[first : last + 1, *other_axes]
        return stretch[points - first]
    return np.array([dataset[point, *other_axes] for point in points])
