"""Workers make chunks without HDF5. HDF5 itself is the judge of them."""

import io

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hpcepi.store.gather.chunks import FILTERS, fletcher32, pack_chunks, write_chunks
from hpcepi.store.gather.parts import CHUNK_VALUES

GENERATOR = np.random.default_rng(1)
SHAPE = (7, 300)
ARRAYS = {
    "counts": GENERATOR.poisson(500, SHAPE).astype(float),
    "fractions": GENERATOR.normal(size=SHAPE),
    "oddities": GENERATOR.choice([np.nan, np.inf, -0.0, 5e-324, 1.5], SHAPE),
    "flags": GENERATOR.integers(0, 2, SHAPE, np.uint8),
    "days": GENERATOR.integers(-9, 10**6, SHAPE, np.int32),
}


@given(st.binary(min_size=1))
@example(bytes(10))
@example(b"\xff\xff")
@example(b"\xff" * (8 * CHUNK_VALUES + 1001))  # the largest sums that a chunk can give
def test_the_checksum_is_hdf5s(content):
    with h5py.File(io.BytesIO(), "w") as file:
        values = np.frombuffer(content, np.uint8)
        dataset = file.create_dataset("x", data=values, chunks=values.shape, fletcher32=True)
        _, stored = dataset.id.read_direct_chunk((0,))
    assert content + fletcher32(content) == stored


@pytest.mark.parametrize("chunk_shape", [SHAPE, (2, 128), (1, 7)])
@pytest.mark.parametrize("name", ARRAYS)
def test_hdf5_reads_back_every_bit(name, chunk_shape):
    values = ARRAYS[name]
    first_row = chunk_shape[0]
    with h5py.File("x.h5", "w") as file:
        dataset = file.create_dataset("x", (first_row + 7, 300), values.dtype, chunks=chunk_shape, **FILTERS)
        write_chunks(dataset, pack_chunks(values, first_row, chunk_shape, fill=0))
    with h5py.File("x.h5") as file:
        assert file["x"][first_row:].tobytes() == values.tobytes()


def test_counts_shrink_and_fractions_hardly_grow():
    def share_stored(values):
        (chunk,) = pack_chunks(values, 0, SHAPE, fill=0)
        return len(chunk.content) / values.nbytes

    assert share_stored(ARRAYS["counts"]) < 0.3
    assert share_stored(ARRAYS["fractions"]) < 1.001
