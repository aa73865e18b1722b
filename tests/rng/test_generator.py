import hashlib
import math

import numpy as np
import pytest
from scipy import stats

from hpcepi import kernel, rng
from hpcepi.rng.generator import next_word, streams

KEY = hashlib.sha256(b"tests").digest()


@kernel
def words(stream, out):
    for j in range(len(out)):
        out[j] = next_word(stream)


def test_xoshiro_gives_the_published_sequence():
    # The outputs of the authors' reference implementation for the state 1, 2, 3, 4.
    expected = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
    compiled, plain = np.empty(6, np.int64), np.array([1, 2, 3, 4])
    words(np.array([1, 2, 3, 4]), compiled)
    assert compiled.view(np.uint64).tolist() == expected
    assert [next_word(plain) % 2**64 for _ in expected] == expected


def test_streams_are_seeded_by_splitmix64():
    assert streams(bytes(32), 0, 2).view(np.uint64)[:, 0].tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_a_stream_depends_only_on_its_key_and_index():
    assert np.array_equal(streams(KEY, 0, 100)[37:41], streams(KEY, 37, 41))


def test_neighbouring_streams_are_independent():
    first = np.array([rng.uniform(stream) for stream in streams(KEY, 0, 20_000)])
    assert stats.kstest(first, "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(first[:-1], first[1:])[0, 1]) < 4 / math.sqrt(len(first))


@kernel
def elementary(x, out):
    for j in range(len(x)):
        out[0, j], out[1, j], out[2, j], out[3, j] = rng.exp(x[j]), rng.expm1(x[j]), rng.log(x[j]), rng.log1p(x[j])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_exp_and_log_match_the_c_library_to_a_few_ulps():
    generator = np.random.default_rng(1)
    special = [0.0, 1.0, -1.0, math.inf, -math.inf, math.nan, 5e-324, 709.78, 709.79, -745.0, -746.0, 1e308]
    sizes = 10 ** generator.uniform(-320, 308, 20_000)
    x = np.concatenate((special, sizes, -sizes, generator.uniform(-2, 2, 50_000), generator.uniform(-750, 715, 20_000)))
    out = np.empty((4, len(x)))
    elementary(x, out)
    for ours, theirs in zip(out, (np.exp(x), np.expm1(x), np.log(x), np.log1p(x)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=4 * 2.0**-52, atol=1e-323)
    in_python = [
        [function(value) for value in x[::50].tolist()] for function in (rng.exp, rng.expm1, rng.log, rng.log1p)
    ]
    np.testing.assert_array_equal(in_python, out[:, ::50])
