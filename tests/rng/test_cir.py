import math

import numpy as np
import pytest
from scipy import stats

from hpcepi import kernel
from hpcepi.rng.cir import LANES, STREAM_ROWS, cir, cir_in_lanes, transition
from hpcepi.rng.generator import streams
from tests.support import assert_distribution, assert_mean

MU, NU, START, STEP = 0.29, 1.3, 0.4, 1 / 6
# d = 4 ν μ / σ² is 151, 6.0, 3.1, 1.9, 1.05, 0.67 and 0.17.
SIGMAS = [0.1, 0.5, 0.7, 0.9, 1.2, 1.5, 3.0]


@kernel
def walk(each_stream, law, steps, out):
    for j in range(len(out)):
        for _ in range(steps):
            out[j] = cir(each_stream[j], out[j], law)


@kernel
def walk_in_lanes(block, law, steps, out, spare):
    for _ in range(steps):
        cir_in_lanes(block, out, len(out), law, spare)


def after(steps, law, paths=400_000):
    out = np.full(paths, START)
    walk(streams(bytes(32), 0, paths), law, steps, out)
    return out


@pytest.mark.parametrize("steps", [1, 9])
@pytest.mark.parametrize("sigma", SIGMAS)
def test_mean_variance_and_distribution_are_the_closed_forms(sigma, steps):
    sample, decay = after(steps, transition(MU, NU, sigma, STEP)), math.exp(-NU * steps * STEP)
    mean = MU + (START - MU) * decay
    assert_mean(sample, mean)
    assert_mean((sample - mean) ** 2, sigma**2 / NU * (1 - decay) * (START * decay + MU * (1 - decay) / 2))
    scale = sigma**2 * (1 - decay) / (4 * NU)
    assert_distribution(sample, stats.ncx2(4 * NU * MU / sigma**2, START * decay / scale, scale=scale))


def test_without_reversion_it_is_a_martingale():
    sample = after(6, transition(MU, 0.0, 0.5, STEP))
    assert_mean(sample, START)
    assert_mean((sample - START) ** 2, 0.25 * START)


def test_without_noise_it_relaxes_to_the_mean():
    assert after(6, transition(MU, NU, 0.0, STEP), 1) == pytest.approx(MU + (START - MU) * math.exp(-NU))


@pytest.mark.parametrize("sigma", SIGMAS)
def test_lanes_give_the_bits_of_the_scalar_sampler(sigma):
    law, block, out = transition(MU, NU, sigma, STEP), np.zeros((STREAM_ROWS, LANES), np.int64), np.full(101, START)
    block[:4, :101] = streams(bytes(32), 0, 101).T
    walk_in_lanes(block.ravel(), law, 500, out, np.zeros(4, np.int64))
    assert np.array_equal(out, after(500, law, 101))
