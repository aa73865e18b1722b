import hashlib
import math

import numpy as np
import pytest
from scipy import stats

from hpcepi import kernel, rng
from hpcepi.rng.binomial import binomial_hazard
from hpcepi.rng.calendar import delays, new_calendar, schedule
from hpcepi.rng.generator import streams
from hpcepi.rng.thinning import thin, thinning
from tests.support import assert_counts, assert_distribution, assert_mean

DRAWS = 2_000_000
BINOMIAL, HAZARD, POISSON, GAMMA, NORMAL, EXPONENTIAL, UNIFORM = range(7)


def fresh(*label):
    return streams(hashlib.sha256(repr(label).encode()).digest(), 0, 1)[0]


@kernel
def fill(kind, stream, n, x, out):
    for j in range(len(out)):
        if kind == BINOMIAL:
            out[j] = rng.binomial(stream, n, x)
        elif kind == HAZARD:
            out[j] = binomial_hazard(stream, n, x)
        elif kind == POISSON:
            out[j] = rng.poisson(stream, x)
        elif kind == GAMMA:
            out[j] = rng.gamma(stream, x)
        elif kind == NORMAL:
            out[j] = rng.normal(stream)
        elif kind == EXPONENTIAL:
            out[j] = rng.exponential(stream)
        else:
            out[j] = rng.uniform(stream)


def sample(kind, n=0, x=0.0, size=DRAWS, function=fill):
    out = np.empty(size)
    function(kind, fresh(kind, n, x), n, float(x), out)
    return out


BINOMIALS = [(1, 0.3), (5, 0.5), (31, 0.5), (32, 0.5), (40, 0.97), (100, 0.159), (100, 0.161), (300, 0.7)]
BINOMIALS += [(20_000, 1e-6), (20_000, 0.001), (4095, 0.1), (65_535, 0.5), (10**9, 3e-9), (10**12, 0.25)]


@pytest.mark.parametrize(("n", "p"), BINOMIALS)
def test_binomial(n, p):
    assert_distribution(sample(BINOMIAL, n, p), stats.binom(n, p))
    assert_distribution(sample(HAZARD, n, -math.log1p(-p)), stats.binom(n, p))


@kernel
def fill_thinned(stream, n, table, out):
    for j in range(len(out)):
        out[j] = thin(stream, n, table)


@pytest.mark.parametrize(("n", "p"), [*BINOMIALS, (65_535, 0.999), (0, 0.5), (777, 0.0), (777, 1.0)])
def test_thinning(n, p):
    out = np.empty(DRAWS)
    fill_thinned(fresh(n, p), n, thinning(p, n), out)
    if n == 0 or p in (0, 1):
        assert (out == n * p).all()
    else:
        assert_distribution(out, stats.binom(n, p))


@pytest.mark.parametrize("mean", [1e-4, 0.7, 5, 15.99, 16, 40, 1234.5, 1e6])
def test_poisson(mean):
    assert_distribution(sample(POISSON, x=mean), stats.poisson(mean))


def test_poisson_of_a_huge_mean_is_normal():
    assert_distribution(sample(POISSON, x=1e14), stats.norm(1e14, 1e7))


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 1.81, 57, 1e7])
def test_gamma(shape):
    assert_distribution(sample(GAMMA, x=shape), stats.gamma(shape))


@pytest.mark.parametrize(("kind", "name"), [(NORMAL, "norm"), (EXPONENTIAL, "expon"), (UNIFORM, "uniform")])
def test_continuous(kind, name):
    assert_distribution(sample(kind, size=10_000_000), getattr(stats, name)())


@pytest.mark.parametrize(
    ("kind", "n", "x", "only"),
    [(BINOMIAL, 0, 0.5, 0), (BINOMIAL, 9, 0, 0), (BINOMIAL, 9, 1, 9), (BINOMIAL, 9, 1e-300, 0), (POISSON, 0, 0, 0),
     (HAZARD, 9, math.inf, 9), (HAZARD, 9, 0, 0), (GAMMA, 0, 0, 0)],
)  # fmt: skip
def test_certain_results(kind, n, x, only):
    assert set(sample(kind, n, x, 1000)) == {only}


@pytest.mark.parametrize(
    ("kind", "n", "x"),
    [(BINOMIAL, -1, 0.5), (BINOMIAL, 5, 1.1), (BINOMIAL, 5, math.nan), (POISSON, 0, -1), (POISSON, 0, math.nan),
     (POISSON, 0, math.inf), (GAMMA, 0, -1), (GAMMA, 0, math.nan)],
)  # fmt: skip
def test_impossible_arguments_raise(kind, n, x):
    with pytest.raises(ValueError, match="draw needs"):
        sample(kind, n, x, 1)


PINNED = [
    (BINOMIAL, 50, 0.1),
    (BINOMIAL, 5000, 0.3),
    (POISSON, 0, 3),
    (POISSON, 0, 500),
    (GAMMA, 0, 0.4),
    (GAMMA, 0, 3),
]
PINNED += [(NORMAL, 0, 0), (EXPONENTIAL, 0, 0), (UNIFORM, 0, 0)]


def test_draws_never_change_and_are_the_same_in_python():
    """A change here changes users' results: raise the version of every model with it."""
    compiled = np.array([sample(*case, size=3000) for case in PINNED])
    assert np.array_equal(compiled, [sample(*case, size=3000, function=fill.py_func) for case in PINNED])
    assert hashlib.sha256(compiled.tobytes()).hexdigest()[:16] == "02ef3e16d404a76c"


@kernel
def fill_calendars(stream, people, table, calendars):
    for calendar in calendars:
        schedule(stream, people, table, calendar, 5)


@pytest.mark.parametrize("people", [1, 6, 7, 8, 9, 10, 333, 2500, 10**9])
@pytest.mark.parametrize(
    "chances", [stats.poisson.pmf(range(25), 3.7), 0.97 ** np.arange(400), np.array([0, 1.0]), np.array([0.5, 0, 0.5])]
)
def test_a_cohort_is_split_multinomially(people, chances):
    chances = chances / chances.sum()
    calendars = np.zeros((8000, len(new_calendar(len(chances)))), np.int64)
    fill_calendars(fresh(people, len(chances)), people, delays(chances), calendars)
    counts = np.roll(calendars, -5, axis=1)[:, : len(chances)]
    assert (counts.sum(axis=1) == people).all()
    assert_counts(counts.sum(axis=0), chances)
    p = chances.max()
    assert_mean((counts[:, chances.argmax()] - people * p) ** 2, people * p * (1 - p))
