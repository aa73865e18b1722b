"""Maxima and profile intervals, against closed forms and the forward algorithm."""

import numpy as np
import pytest
from scipy import optimize, stats

from hpcepi.methods.maximum.profiles import HALF_CHI_SQUARE, smooth_noisy
from tests.inference.support import CHAIN_OBSERVE, chain, chain_likelihood, estimates, fit, with_data
from tests.methods.test_smc import COUNTS, counts_study
from tests.support import assert_mean


def test_a_deterministic_model_gets_its_exact_maximum_and_profile():
    priors = {"m": "normal(0, 1000)", "s": "log_uniform(0.01, 100)"}
    outcome = fit(counts_study("normal(m, s)", priors, method="maximum", profile=["m"]))
    found = estimates(outcome)
    mean, sd = COUNTS.mean(), COUNTS.std()
    assert (found["m"].estimate, found["s"].estimate) == pytest.approx((mean, sd), rel=1e-4)
    assert found["log_likelihood"].estimate == pytest.approx(stats.norm.logpdf(COUNTS, mean, sd).sum(), abs=1e-7)
    half_width = sd * np.sqrt(np.expm1(2 * HALF_CHI_SQUARE / len(COUNTS)))
    assert (found["m"].low, found["m"].high) == pytest.approx((mean - half_width, mean + half_width), abs=0.01)
    assert np.isnan(found["s"].low)
    assert outcome.warnings == []


@pytest.mark.parametrize(
    ("prior", "least", "most"),
    [
        ("uniform(0, 50)", 0, 50),
        ("uniform(0, 1e7)", 0, 1e7),
        ("normal(0, 1e4)", -np.inf, np.inf),
        ("uniform(11, 50)", 11, 50),
        ("uniform(12, 50)", 12, 50),
        ("normal(12, 3, min = 12)", 12, np.inf),
        ("log_uniform(1, 10)", 1, 10),
    ],
)
def test_a_profile_does_not_depend_on_the_prior_except_at_its_bounds(prior, least, most):
    found = estimates(fit(counts_study("normal(m, 2)", {"m": prior}, method="maximum", profile="m")))["m"]
    best = np.clip(COUNTS.mean(), least, most)
    half_width = np.sqrt((best - COUNTS.mean()) ** 2 + HALF_CHI_SQUARE)
    exact = np.clip([COUNTS.mean() - half_width, COUNTS.mean() + half_width], least, most)
    assert (found.low, found.high) == pytest.approx(exact, abs=0.02)


def test_iterated_filtering_finds_the_maximum_and_the_profile_of_a_chain():
    cases = np.array([1, 2, 3, 2, 4, 1, 2, 0, 3, 2, 1, 1, 0, 2, 1, 3, 1, 0, 2, 1], float)
    study = with_data(chain(days=20), np.arange(1, 21), CHAIN_OBSERVE, cases=cases)
    study |= {
        "fit": {"method": "maximum", "profile": "beta", "effort": 0.5, "priors": {"beta": "log_uniform(0.05, 20)"}}
    }
    outcome = fit(study)
    found = estimates(outcome)

    def exact(beta):
        return np.log(chain_likelihood(cases, beta))

    best = optimize.minimize_scalar(lambda beta: -exact(beta), bounds=(0.1, 5))
    assert exact(found["beta"].estimate) > -best.fun - 0.1
    winner = found["log_likelihood"]
    assert abs(winner.estimate - exact(found["beta"].estimate)) < 4 * winner.sd <= 0.4
    for end in (found["beta"].low, found["beta"].high):
        assert -best.fun - exact(end) == pytest.approx(HALF_CHI_SQUARE, abs=0.3)
    assert outcome.warnings == []


def test_the_adjusted_interval_covers_although_the_profile_is_noisy():
    rng = np.random.default_rng(2)
    covers = []
    coordinates = np.linspace(-3, 3, 21)
    for estimate in rng.normal(size=100):
        curve = smooth_noisy(estimate + coordinates, -0.5 * coordinates**2 + rng.normal(0, 0.6, 21))
        inside = curve.coordinates[curve.heights >= curve.cut_off]
        covers.append(inside[0] <= 0 <= inside[-1])
    assert_mean(covers, 0.95)


@pytest.mark.parametrize(
    ("observe", "priors", "warning"),
    [
        ("poisson(a * b)", {"a": "uniform(1, 50)", "b": "uniform(0, 1)"}, None),
        ("poisson(a + 0 * b)", {"a": "uniform(1, 50)", "b": "uniform(0, 1)"}, "say next to nothing about b"),
        ("poisson(a ** 2)", {"a": "normal(0, 3)"}, "separate maxima"),
        ("poisson(a)", {"a": "uniform(1, 7)"}, "the estimate of a sits on its bound of 7"),
        ("poisson(a)", {"a": "normal(20, 5, min = 15)"}, "the estimate of a sits on its bound of 15"),
        ("poisson(a)", {"a": "uniform(0, 100000)"}, None),
        ("poisson(20 + abs(a) ** 0.25 + 99 * sin(a) ** 2)", {"a": "uniform(-1e7, 1e7)"}, "the starts disagree"),
    ],
)
def test_doubtful_maxima_are_warned_of_and_a_ridge_is_not(observe, priors, warning):
    warnings = fit(counts_study(observe, priors, method="maximum") | {"seed": 3}).warnings
    assert [warning in one for one in warnings] == ([True] if warning else [])


def test_a_profile_along_a_ridge_ends_at_the_bound_and_says_so():
    priors = {"a": "uniform(1, 50)", "b": "uniform(0, 1)"}
    outcome = fit(counts_study("poisson(a * b)", priors, method="maximum", profile=["b"]))
    found = estimates(outcome)["b"]
    lowest_mean = optimize.brentq(
        lambda m: stats.poisson.logpmf(COUNTS, [[11.5], [m]]).sum(axis=1) @ [1, -1] - HALF_CHI_SQUARE, 5, 11.5
    )
    assert (found.low, found.high) == pytest.approx((lowest_mean / 50, 1), abs=0.005)
    (warning,) = outcome.warnings
    assert "the data do not limit b from above" in warning
