"""The Gaussian process, against plain linear algebra."""

import numpy as np
import pytest
from scipy import special, stats

from hpcepi.methods.emulation.budgets import join_budgets
from hpcepi.methods.emulation.gaussian_process import (
    MOST_INDUCING,
    GaussianProcess,
    Kernel,
    _find_slopes,
    emulate_share,
)
from hpcepi.methods.emulation.warps import choose_warp
from tests.support import assert_mean

LOGS = np.log([0.7, 0.3, 1.5, 0.2, 0.05])


def covariance(logs, first, second):
    *inverse_lengths, amplitude, trend, _ = np.exp(logs)
    distances = np.sqrt(5 * np.square((first[:, None] - second) * inverse_lengths).sum(axis=2))
    return amplitude * (1 + distances + distances**2 / 3) * np.exp(-distances) + trend * first @ second.T + 4


def sample(runs):
    generator = np.random.default_rng(1)
    inputs = generator.normal(size=(runs, 2))
    return inputs, np.sin(2 * inputs[:, 0]) + inputs[:, 1] + 0.2 * generator.normal(size=runs)


def test_its_slopes_are_those_of_the_marginal_likelihood():
    inputs, outputs = sample(70)

    def height(logs):
        whole = covariance(logs, inputs, inputs) + (np.exp(logs[-1]) + 0.01) * np.eye(70)
        return stats.multivariate_normal.logpdf(outputs, cov=whole)

    by_differences = [(height(LOGS + step) - height(LOGS - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    assert _find_slopes(Kernel(LOGS), inputs, outputs, 0.01 * np.eye(70)) == pytest.approx(by_differences, rel=1e-4)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_it_predicts_as_the_whole_process_does(correlation):
    inputs, outputs = sample(200)
    noise = 0.02 * (correlation + (1 - correlation) * np.eye(200))
    process = GaussianProcess(inputs, outputs, noise if correlation else np.diag(noise).copy())
    places = np.random.default_rng(2).normal(size=(50, 2))

    scale, centre, logs = outputs.std(ddof=1), np.median(outputs), process.kernel.logs
    whole = scale**2 * covariance(logs, inputs, inputs) + noise + process.nugget * np.eye(200)
    across = scale**2 * covariance(logs, places, inputs)
    mean = centre + across @ np.linalg.solve(whole, outputs - centre)
    variance = scale**2 * np.diag(covariance(logs, places, places)) - (across * np.linalg.solve(whole, across.T).T).sum(
        1
    )
    found = process.predict(places)
    assert (np.abs(found.mean - mean) < 0.5 * np.sqrt(variance)).all()
    assert np.median(found.variance / variance) == pytest.approx(1, abs=0.15)

    drawn = process.draw(places[:1], np.random.default_rng(3).normal(size=(4000, MOST_INDUCING + 1)))[:, 0]
    assert_mean(drawn, found.mean[0])
    assert_mean(np.square(drawn - found.mean[0]), found.variance[0])


def test_leaving_a_run_out_is_the_same_as_fitting_without_it():
    inputs, outputs = sample(25)
    noise = np.full(25, 1e-4)
    process = GaussianProcess(inputs, outputs, noise)
    without = GaussianProcess(inputs[1:], outputs[1:], noise[1:], process, keeps_kernel=True).predict(inputs[:1])
    left_out = process.leave_each_out()
    assert outputs[0] + left_out.mean[0] == pytest.approx(without.mean[0], abs=0.1 * np.sqrt(without.variance[0]))
    assert left_out.variance[0] == pytest.approx(without.variance[0], rel=0.1)


def test_a_share_is_known_as_well_as_it_says():
    generator = np.random.default_rng(4)
    inputs = generator.normal(size=(300, 2))
    logits = 2 * inputs[:, 0] - inputs[:, 1] ** 2
    found = emulate_share(inputs, generator.binomial(20, special.expit(logits)) / 20, np.full(300, 20)).predict(inputs)
    assert 0.3 < np.mean(np.square(found.mean - logits) / found.variance) < 2
    assert np.abs(special.expit(found.mean) - special.expit(logits)).mean() < 0.02


@pytest.mark.parametrize(("power", "undo"), [(1, lambda x: x), (0.5, np.square), (0, np.exp)])
def test_the_scale_on_which_runs_are_normal_is_found(power, undo):
    generator = np.random.default_rng(5)
    inputs = generator.uniform(-1, 1, size=(400, 1))
    assert (
        choose_warp(inputs, undo(4 + 2.5 * inputs[:, 0] + 0.2 * generator.normal(size=400)), np.ones(400), 0).power
        == power
    )


@pytest.mark.parametrize(
    ("stored", "wanted", "joined"),
    [
        ([500], [1000], [500, 1000]),
        ([500, 1000], [1000], [500, 1000]),
        ([500], [500, 700, 900], [500, 700, 900]),
        ([500, 1000], [500], None),
        ([500], [400, 1000], None),
        ([], [500], None),
        ([500], [], None),
    ],
)
def test_a_budget_only_grows(stored, wanted, joined):
    assert join_budgets(stored, wanted) == joined
