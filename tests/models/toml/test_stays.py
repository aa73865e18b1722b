import math

import numpy as np
import pytest
from scipy import stats

import hpcepi
from hpcepi.errors import InputError, RunError
from hpcepi.models.toml.parse.description import METHODS
from tests.models.support import flow, model
from tests.support import assert_counts, assert_distribution, assert_mean, days, outcomes, simulation


def staying(method, stay, people=1, **more):
    flows = {"onset": {"from": "E", "to": "I", "stay": stay}}
    return model(method, {"E": people, "I": 0}, flows, {"time": "first(E == 0)"}, **{"days": 200} | more)


@pytest.mark.parametrize("stay", [{"mean": 6, "shape": "k"}, {"mean": 6, "sd": 3}, {"mean": 6, "shape": 4 + 1e-10}])
def test_a_whole_shape_gives_the_gamma_distribution(stay):
    assert_distribution(
        outcomes(staying("exact", stay, stop_when="E == 0"), 40_000, k=4).time, stats.gamma(4, scale=1.5)
    )


@pytest.mark.parametrize("shape", [1.3, 2.5, "k"])
def test_any_other_shape_gives_its_mean_and_variance(shape):
    times = outcomes(staying("exact", {"mean": 5.5, "shape": shape}, stop_when="E == 0"), 100_000, k=5.8).time
    assert_mean(times, 5.5)
    assert_mean((times - 5.5) ** 2, 5.5**2 / (5.8 if shape == "k" else shape))


@pytest.mark.parametrize("method", ["ode", "binomial"])
def test_the_stay_is_the_mixture_of_two_gamma_distributions(method):
    k, c = 6, 1 / 5.8
    p = (k * c - math.sqrt(k * (1 + c) - k * k * c)) / (1 + c)
    scale = 5.5 / (k - p)
    expected = p * stats.gamma(k - 1, scale=scale).cdf(range(21)) + (1 - p) * stats.gamma(k, scale=scale).cdf(range(21))
    step = 0.001
    ended = days(staying(method, {"mean": 5.5, "shape": 5.8}, people=10**10, days=20, step=step)).I / 10**10
    np.testing.assert_allclose(
        ended, expected, atol=1e-9 if method == "ode" else k * step / 2 * np.diff(expected).max() * 1.2
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stay", [{"mean": 4, "shape": "k"}, {"exactly": "k"}])
def test_a_point_keeps_its_bits_beside_points_with_longer_stays(method, stay):
    table = staying(method, stay, people=500, days=12, step=0.5) | {"outcomes": {"area": "mean(E)"}}
    table["flows"]["death"] = flow("E", None, "0.1 * E")
    study = {"model": table, "replicates": 5}
    swept = hpcepi.run(study | {"sweep": {"k": [1, 2.5, 9]}}, "swept", workers=1, quiet=True)
    for k in (1, 2.5):
        alone = hpcepi.run(study | {"parameters": {"k": k}}, f"alone{k}", workers=1, quiet=True)
        assert swept.raw({"k": k}).area.tolist() == alone.raw().area.tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_delay(method):
    events = {"more": {"at": 3, "to": "E", "count": 7}}
    series = days(staying(method, {"exactly": 14}, people=100, days=20, events=events))
    assert series.onset[series.onset > 0].to_dict() == {14: 100, 17: 7}


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_delay_with_a_steady_inflow_and_a_competing_exit(method):
    flows = {
        "arrival": flow(None, "E", 50),
        "onset": {"from": "E", "stay": {"exactly": 4}, "shares": {"A": 0.25, "B": 0.75}},
        "death": flow("E", None, "0.1 * E"),
    }
    counts = {"a": "total(onset.A, 10, 20)", "all": "total(onset, 10, 20)"}
    found = outcomes(model(method, dict.fromkeys("EAB", 0), flows, counts, 20, step=0.05), 300)
    within_a_step = 500 * math.exp(-0.4) * 0.1 * 0.05
    assert_mean(found["all"], 500 * math.exp(-0.4), error=within_a_step / 4)
    assert_mean(found.a - 0.25 * found["all"], 0, error=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("leaving", [{"rate": "I"}, {"stay": {"mean": 1, "shape": 2.5}}])
def test_shares_divide_people(method, leaving):
    shares = {"H": "p", "R": "q", "D": "1 - p - q"}
    flows = {"illness": {"from": "I", "shares": shares} | leaving}
    counts = {"H": "last(H)", "branch": "total(illness.H)", "D": "last(D)", "all": "total(illness)"}
    found = outcomes(model(method, {"I": 30, "H": 0, "R": 0, "D": 0}, flows, counts, 40), 3000, p=0.9, q=0.1)
    np.testing.assert_allclose(found.H, found.branch)
    np.testing.assert_allclose(found["all"], 30)
    assert (found.D == 0).all()
    if method == "ode":
        assert found.H[0] == pytest.approx(27)
    else:
        assert_counts(np.bincount(found.H.astype(int), minlength=31), stats.binom(30, 0.9).pmf(range(31)))


@pytest.mark.parametrize(
    ("leaving", "message"),
    [
        ({"stay": {"mean": 2, "sd": 3}}, "sd lies from a tenth of the mean to the mean"),
        ({"stay": {"mean": 2, "sd": 1, "shape": 4}}, "Keep one"),
        ({"stay": {"exactly": 0}}, "stay exactly: it comes to 0"),
        ({"stay": {"exactly": 90_000}}, "the limit is 1,000,000"),
        ({"rate": "I", "shares": {"A": 0.5, "B": 0.4}}, "shares, added up: it comes to 0.9, and must be 1"),
        ({"rate": "I", "shares": {"A": 1.5, "B": -0.5}}, "shares A: it comes to 1.5, and must be from 0 to 1"),
    ],
)
def test_a_wrong_stay_or_share_is_refused(leaving, message):
    with pytest.raises(InputError, match=r"\[model.flows\] f\b") as error:
        simulation(model("exact", {"I": 5, "A": 0, "B": 0}, {"f": {"from": "I"} | leaving}))
    assert message in str(error.value)


@pytest.mark.parametrize("method", METHODS)
def test_shares_that_stop_adding_up_fail_the_run(method):
    flows = {"f": {"from": "I", "rate": "I / 99", "shares": {"A": "0.5 if t < 7 else 0.6", "B": 0.5}}}
    with pytest.raises(RunError, match=r"on day 7, the shares of the flow f add up to 1\.1"):
        outcomes(model(method, {"I": 5, "A": 0, "B": 0}, flows), 1)
