"""The trajectories of results.h5: all days end to end, by point and then replicate, and how many each run has."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np

from hpcepi.store.excerpt import Excerpt, by_shard
from hpcepi.store.gather.chunks import FILTERS, Chunk, pack_chunks, write_chunks
from hpcepi.store.gather.parts import CHUNK_VALUES
from hpcepi.store.labelled import add_dimension, add_unlabelled_dimension, add_variable, chunk_shape
from hpcepi.store.runner import Effort, WorkMapper
from hpcepi.store.shard import Shard

_CHUNKS_IN_A_BATCH = 16
_SECONDS_A_VALUE = 1e-8


class Stretch(NamedTuple):
    """The trajectories of consecutive replicates of one point, and where they lie in a shard."""

    point: int
    start: int
    file: str  # of the shard
    first_row: int
    lengths: np.ndarray  # replicate


class _Copy(NamedTuple):
    shard: Shard
    first_row: int
    rows: int


@dataclass
class _Batch:
    """Rows of results.h5 that make whole chunks, and the rows of shards that fill them in turn."""

    first_row: int
    chunk_shape: tuple[int, ...]
    dtype: str
    copies: list[_Copy]
    rows: int = 0

    def append(self, copy: _Copy) -> None:
        self.rows += copy.rows
        if self.copies:
            last = self.copies[-1]
            if last.shard is copy.shard and last.first_row + last.rows == copy.first_row:  # one read serves both
                self.copies[-1] = last._replace(rows=last.rows + copy.rows)
                return
        self.copies.append(copy)


def locate_stretches(excerpt: Excerpt) -> list[Stretch]:
    """On a worker: find the trajectories of these points. They come in the order of results.h5."""
    kept = excerpt.dimensions.trajectories
    traced = [piece.below(kept) for piece in excerpt.pieces if piece.start < kept]
    stretches = []
    for shard, pieces in by_shard(traced).items():
        for piece, days in zip(pieces, shard.locate_days(pieces, kept), strict=True):
            stretches.append(Stretch(piece.point, piece.start, shard.file, days.first_row, days.lengths))
    return sorted(stretches, key=lambda stretch: (stretch.point, stretch.start))


def write_trajectories(
    file: h5py.File, kept: int, stretches: list[Stretch], shards: dict[str, Shard], runner: WorkMapper
) -> None:
    """On the leader. `kept` is the most trajectories that a point can have, and `shards` go by their files."""
    lengths = np.zeros((len(file["point"]), kept), np.int64)
    copies = []
    for stretch in stretches:
        stop = stretch.start + len(stretch.lengths)
        lengths[stretch.point, stretch.start : stop] = stretch.lengths
        days = int(stretch.lengths.sum())
        copies.append(_Copy(shards[stretch.file], stretch.first_row, days))
    rows = int(lengths.sum())
    stored_types = {copy.shard.placements["trajectories"].dtype for copy in copies}
    dtype = np.result_type(np.int32, *stored_types)  # signed, so that users' differences do not wrap around

    group = file.create_group("trajectories", track_order=True)
    add_dimension(group, "trajectory", np.arange(kept, dtype=np.int32))
    add_unlabelled_dimension(group, "row", rows)
    add_variable(group, "lengths", ["point", "trajectory"], "days", data=lengths)
    if rows == 0:
        add_variable(group, "values", ["row", "series"], dtype=dtype)
        return
    series = len(file["series"])
    shape = chunk_shape((rows, series), CHUNK_VALUES)
    values = add_variable(group, "values", ["row", "series"], dtype=dtype, chunks=shape, **FILTERS)

    rows_in_batch = _CHUNKS_IN_A_BATCH * shape[0]
    batches = _in_batches(copies, rows_in_batch, shape, dtype.str)
    effort = Effort(calls=math.ceil(rows / rows_in_batch), seconds=_SECONDS_A_VALUE * rows * series)
    for chunks in runner.map(_pack_batch, batches, effort):
        write_chunks(values, chunks)


def _in_batches(copies: list[_Copy], rows_in_batch: int, shape: tuple[int, ...], dtype: str) -> Iterator[_Batch]:
    batch = _Batch(first_row=0, chunk_shape=shape, dtype=dtype, copies=[])
    for shard, first_row, rows in copies:
        while rows:
            fitting = min(rows, rows_in_batch - batch.rows)
            batch.append(_Copy(shard, first_row, fitting))
            first_row += fitting
            rows -= fitting
            if batch.rows == rows_in_batch:
                yield batch
                batch = _Batch(first_row=batch.first_row + batch.rows, chunk_shape=shape, dtype=dtype, copies=[])
    if batch.rows:
        yield batch


def _pack_batch(batch: _Batch) -> list[Chunk]:
    """On a worker."""
    stored = []
    for copy in batch.copies:
        rows = slice(copy.first_row, copy.first_row + copy.rows)
        stored.append(copy.shard.read("trajectories", rows))
    days = np.concatenate(stored, dtype=batch.dtype)
    return pack_chunks(days, batch.first_row, batch.chunk_shape, fill=0)
