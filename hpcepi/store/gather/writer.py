"""Putting the workers' packed parts into results.h5."""

import h5py
import numpy as np

from hpcepi.models.layout import outcomes_of
from hpcepi.store.gather.chunks import write_chunks
from hpcepi.store.gather.packing import PackedPart, PointRows
from hpcepi.store.labelled import variable_name
from hpcepi.study.spec import Study
from hpcepi.summaries.statistics import STATISTICS

_COUNT = STATISTICS.index("n")
_BUFFER_BYTES = 2**21


class PartWriter:
    """Takes the parts in the order of their points. Call `flush` after the last."""

    def __init__(self, file: h5py.File, study: Study) -> None:
        self._file = file
        self._derived_names = study.layout.derived
        # Finding an array by its name costs more than writing a chunk, so that is done once.
        self._finished = file["finished"]
        self._outcomes = [file[variable_name(name)] for name in outcomes_of(study.layout)]
        self._recorded = file["recorded"] if study.record.days else None
        # For the same reason the rows of many parts are written together.
        self._buffer: list[PointRows] = []
        self._buffered_bytes = 0
        self._first_buffered_point = 0

    def write(self, part: PackedPart) -> None:
        write_chunks(self._finished, part.finished)
        for dataset, chunks in zip(self._outcomes, part.outcomes, strict=True):
            write_chunks(dataset, chunks)
        if self._recorded is not None:
            write_chunks(self._recorded, part.recorded)
        self._buffer.append(part.rows)
        self._buffered_bytes += part.rows.bytes
        if self._buffered_bytes >= _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._buffer:
            return
        rows = PointRows.joined(self._buffer)
        stop = self._first_buffered_point + len(rows.summary)
        self._write_rows(slice(self._first_buffered_point, stop), rows)
        self._buffer = []
        self._buffered_bytes = 0
        self._first_buffered_point = stop

    def _write_rows(self, points: slice, rows: PointRows) -> None:
        file = self._file
        for name, values in zip(self._derived_names, rows.derived.T, strict=True):
            file[name][points] = values
        file["summary"][points] = rows.summary
        file["study/happened"][points] = rows.summary[:, :, _COUNT].astype(np.int32)
        file["histogram"][:, points] = rows.histogram.swapaxes(0, 1)
        if rows.cut_off_runs.any():  # what is never written takes no room
            file["study/cut_off_runs"][points] = rows.cut_off_runs
            file["study/cut_off_day"][points] = rows.cut_off_day
        if self._recorded is not None:
            file["recorded_summary"][points] = rows.recorded_summary
