"""The samplers for packs, against those for a single stream."""

import math

import numpy as np
import pytest
from scipy.special import gammaln

import hpcepi
from hpcepi.jit.pack_memory import aligned_rows, packs_of
from hpcepi.jit.width import BLOCK, WIDTH
from hpcepi.rng import elementary, generator
from hpcepi.rng.binomial import binomial, binomial_hazard
from hpcepi.rng.gamma import gamma
from hpcepi.rng.packed import elementary as packed
from hpcepi.rng.packed.counts import BY_CHANCE, BY_HAZARD, POISSON, draw_counts
from hpcepi.rng.packed.gamma import gamma as packed_gamma
from hpcepi.rng.packed.rejection import _estimate_log_ratio
from hpcepi.rng.packed.work_space import DRAWN, LEVEL, TRIALS, make_work_space
from hpcepi.rng.poisson import poisson

LANES = 256


@hpcepi.kernel
def count_differences(kind, streams, single_streams, work, trials, levels, lanes, repeats):
    differences = 0
    for _ in range(repeats):
        for lane in range(lanes):
            work.values[TRIALS, lane] = trials[lane]
            work.values[LEVEL, lane] = levels[lane]
        draw_counts(kind, streams, work, lanes)
        for lane in range(lanes):
            stream = single_streams[lane]
            if kind == POISSON:
                expected = poisson(stream, levels[lane])
            elif kind == BY_HAZARD:
                expected = binomial_hazard(stream, int(trials[lane]), levels[lane])
            else:
                expected = binomial(stream, int(trials[lane]), levels[lane])
            differences += work.values[DRAWN, lane] != expected
    return differences


def draws_to_try(kind, rng):
    """Means from far below 1 to 10¹⁴, and many around 16, where the methods change. Some levels are at their edges."""
    trials = np.floor(10 ** rng.uniform(-0.3, rng.uniform(1, 14), LANES))
    near_change = 10 ** rng.uniform(0.8, rng.uniform(1.4, 3.5), LANES)
    if kind == POISSON:
        return np.ones(LANES), rng.choice([near_change, trials / 30, near_change / 100])
    spread_out = rng.uniform(0, 1, LANES) ** rng.choice([1, 4, 20])
    levels = rng.choice([spread_out, np.minimum(near_change / np.maximum(trials, 1), 1)])
    levels[:4] = [0, 0.5, 1, 1e-320]
    return trials, levels * (rng.choice([1, 5, 900]) if kind == BY_HAZARD else 1)


@pytest.mark.parametrize("kind", [BY_CHANCE, BY_HAZARD, POISSON])
def test_counts_and_streams_are_those_of_the_single_sampler(kind):
    rng = np.random.default_rng(kind)
    for lanes in [1, 2, 3, 13, 100] + [LANES] * 200:
        single_streams = generator.streams(rng.bytes(32), 0, LANES)
        streams = aligned_rows(generator.STATE_WORDS, LANES // BLOCK, np.int64)
        streams[:] = single_streams.T
        work = make_work_space(LANES // BLOCK)
        assert count_differences(kind, streams, single_streams, work, *draws_to_try(kind, rng), lanes, 200) == 0
        assert np.array_equal(streams.T, single_streams)


@hpcepi.kernel
def estimate_log_ratios(rows):
    for pack in range(rows.shape[1] // WIDTH):
        estimate, error = _estimate_log_ratio(packs_of(rows, 0)[pack], packs_of(rows, 1)[pack], packs_of(rows, 2)[pack])
        packs_of(rows, 3)[pack] = estimate
        packs_of(rows, 4)[pack] = error


def test_both_short_cuts_of_the_rejection_test_keep_their_bounds():
    """So the two samplers decide alike, also on candidates that are too rare to meet in a test."""
    rng = np.random.default_rng(5)
    rows = aligned_rows(5, 2**17)
    size = rows.shape[1]
    n, p, k, estimate, error = rows
    n[:] = np.floor(10 ** rng.uniform(1.51, 5, size))
    p[:] = np.exp(rng.uniform(np.log(16 / n), np.log(0.5)))
    variance = n * p * (1 - p)
    k[:] = np.clip(np.round(n * p + np.sqrt(variance) * 3 * rng.standard_t(2, size)), 0, n)
    estimate_log_ratios(rows)

    mode = np.floor((n + 1) * p)
    exact = gammaln(mode + 1) - gammaln(k + 1) + gammaln(n - mode + 1) - gammaln(n - k + 1)
    exact += (k - mode) * np.log(p / (1 - p))
    rounding = 4e-16 * (gammaln(n + 1) + np.abs(exact)) * 4  # of `exact`
    assert (np.abs(estimate - exact) <= error + rounding).all()
    assert np.median(error) < 1e-3

    distance = np.abs(k - mode)
    is_squeezed = (distance > 15) & (distance < variance / 2 - 1)
    slack = distance / variance * ((distance * (distance / 3 + 0.625) + 1 / 6) / variance + 0.5)
    assert (np.abs(exact + distance**2 / variance / 2) <= slack)[is_squeezed].all()


@hpcepi.kernel
def both_ways(rows):
    for pack in range(rows.shape[1] // WIDTH):
        x = packs_of(rows, 0)[pack]
        packs_of(rows, 1)[pack] = packed.exp(x)
        packs_of(rows, 2)[pack] = packed.expm1(x)
        packs_of(rows, 3)[pack] = packed.log(x)
        packs_of(rows, 4)[pack] = packed.log1p(x)
    for lane in range(rows.shape[1]):
        x = rows[0, lane]
        rows[5, lane] = elementary.exp(x)
        rows[6, lane] = elementary.expm1(x)
        rows[7, lane] = elementary.log(x)
        rows[8, lane] = elementary.log1p(x)


def test_exp_and_log_give_the_same_bits():
    rng = np.random.default_rng(6)
    edges = [0, 0.29, 0.35, 0.41, 1, 709.8, 710, 745.2, 746, 5e-324, 2.2250738585072014e-308, math.inf]
    any_bits = rng.integers(-(2**63), 2**63, 100_000).view(float)
    parts = [edges, np.negative(edges), [math.nan], any_bits[~np.isnan(any_bits)]]
    parts += [rng.uniform(-760, 760, 100_000), rng.uniform(-1, 1, 100_000)]
    rows = aligned_rows(9, 20_000)
    rows[0] = np.resize(np.concatenate(parts), rows.shape[1])
    both_ways(rows)
    assert rows[1:5].tobytes() == rows[5:].tobytes()


@hpcepi.kernel
def take_back(stream, steps):
    generator.take_back(stream, steps)


def test_steps_can_be_taken_back():
    for stream in generator.streams(bytes(32), 0, 50):
        before = stream.copy()
        for _ in range(3):
            generator.next_word(stream)
        take_back(stream, 3)
        assert np.array_equal(stream, before)


@hpcepi.kernel
def count_gamma_differences(streams, single_streams, rows, repeats):
    differences = 0
    for _ in range(repeats):
        for pack in range(LANES // WIDTH):
            shapes = packs_of(rows, 0)[pack]
            packs_of(rows, 1)[pack] = packed_gamma(streams, pack, shapes != 1.5, shapes)
        for lane in range(LANES):
            expected = gamma(single_streams[lane], rows[0, lane]) if rows[0, lane] != 1.5 else 0.0
            differences += rows[1, lane] != expected
    return differences


def test_gamma_draws_and_streams_are_those_of_the_single_sampler():
    single_streams = generator.streams(bytes(32), 0, LANES)
    streams = aligned_rows(generator.STATE_WORDS, LANES // BLOCK, np.int64)
    streams[:] = single_streams.T
    rows = aligned_rows(2, LANES // BLOCK)
    rows[0] = 10 ** np.random.default_rng(7).uniform(-4, 4, LANES)
    rows[0, :4] = [0, 1, 1.5, 1e300]  # the third draws nothing
    assert count_gamma_differences(streams, single_streams, rows, 5000) == 0
    assert np.array_equal(streams.T, single_streams)
