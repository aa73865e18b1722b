import math
import tomllib
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from hpcepi import RunError
from tests.models.support import flow, model
from tests.support import (
    ROOT,
    assert_counts,
    assert_distribution,
    assert_mean,
    assert_same_mean,
    days,
    outcomes,
    simulation,
)

# Means and standard deviations on days 10, 25 and 50, from the SBML discrete stochastic model test suite
# (Evans, Gillespie and Wilkinson, 2008).
SUITE = {
    "birth-death": (
        {"X": 100},
        {"birth": flow("X", {"X": 2}, "0.1 * X"), "death": flow("X", None, "0.11 * X")},
        [(90.48374, 13.44708), (77.88008, 19.02018), (60.65307, 22.38677)],
    ),
    "immigration-death": (
        {"X": 0},
        {"arrival": flow(None, "X", 1), "death": flow("X", None, "0.1 * X")},
        [(6.32121, 2.51420), (9.17915, 3.02971), (9.93262, 3.15161)],
    ),
    "dimerisation": (
        {"P": 100, "P2": 0},
        {"bind": flow({"P": 2}, "P2", "0.001 * P * (P - 1) / 2"), "part": flow("P2", {"P": 2}, "0.01 * P2")},
        [(52.21427, 5.51176), (34.88745, 4.96469), (28.54230, 4.78933)],
    ),
}


@pytest.mark.parametrize("method", ["exact", "binomial"])
@pytest.mark.parametrize("name", SUITE)
def test_the_sbml_suite(name, method):
    compartments, flows, expected = SUITE[name]
    n = 10_000
    point = simulation(model(method, compartments, flows, step=0.005), record={"days": [10, 25, 50]})
    for sample, (mean, sd) in zip(point.run(0, n).recorded[:, :, 0].T, expected, strict=True):
        assert abs(math.sqrt(n) * (sample.mean() - mean) / sd) < 3
        assert abs(math.sqrt(n / 2) * (sample.var(ddof=1) / sd**2 - 1)) < 5


@pytest.mark.parametrize("name", ["birth-death", "immigration-death"])
def test_the_ode_gives_the_means_of_linear_models(name):
    compartments, flows, expected = SUITE[name]
    np.testing.assert_allclose(
        days(model("ode", compartments, flows)).X[[10, 25, 50]], np.array(expected)[:, 0], atol=6e-6
    )


def sir(method):
    flows = {"infection": flow("S", "I", "beta * S * I / N"), "recovery": flow("I", "R", "I")}
    people = {"S": "N - 1", "I": 1, "R": 0}
    return model(method, people, flows, {"size": "last(R)"}, days=500, step="h", stop_when="I == 0")


def final_sizes(n, beta):
    """The exact distribution, from the chain of events."""

    @cache
    def reached(s, i):
        if (s, i) == (n - 1, 1) or i < 0 or s + i > n or s >= n:
            return float((s, i) == (n - 1, 1))
        by_infection = reached(s + 1, i - 1) * beta * (s + 1) / (beta * (s + 1) + n) if i > 1 else 0
        return by_infection + reached(s, i + 1) * n / (beta * s + n)

    return np.array([reached(n - size, 0) for size in range(n + 1)])


@pytest.mark.parametrize(("method", "h"), [("exact", 1), ("binomial", 0.002)])
def test_the_final_size_distribution(method, h):
    sizes = outcomes(sir(method), 40_000, N=20, beta=2.2, h=h)["size"].astype(int)
    assert_counts(np.bincount(sizes, minlength=21), final_sizes(20, 2.2))


def test_binomial_steps_converge_at_first_order():
    exact = final_sizes(20, 2.2) @ np.arange(21)
    bias = [outcomes(sir("binomial"), 400_000, N=20, beta=2.2, h=h)["size"] - exact for h in (0.2, 0.1, 0.05)]
    assert bias[0].mean() > bias[1].mean() > bias[2].mean() > 0
    assert_same_mean(bias[1], 2 * bias[2])


def test_the_ode_converges_at_fourth_order():
    exact = solve_ivp(
        lambda t, y: [-2 * y[0] * y[1] / 1000, 2 * y[0] * y[1] / 1000 - y[1]], (0, 8), [999, 1], rtol=1e-13, atol=1e-13
    )
    errors = np.array([abs(days(sir("ode"), N=1000, beta=2, h=h).S[8] - exact.y[0, -1]) for h in (0.1, 0.05, 0.025)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 4, atol=0.15)


def test_the_default_step_keeps_the_final_size_within_half_a_percent():
    flows = {
        "infection": flow("S", "E", "0.5 * S * I / 1e6"),
        "onset": flow("E", "I", "E / 3.7"),
        "end": flow("I", "R", "I / 4.3"),
    }
    people = {"S": 999_000, "E": 0, "I": 1000, "R": 0}
    stepped, smooth = (
        outcomes(model(method, people, flows, days=400), 20).last_R.mean() for method in ("binomial", "ode")
    )
    assert 0 < stepped / smooth - 1 < 0.005


@pytest.mark.parametrize("method", ["exact", "binomial", "ode"])
def test_an_erlang_stay_with_a_competing_exit_and_a_rate_that_changes_with_time(method):
    flows = {
        "onset": {"from": "E", "to": "I", "stay": {"mean": "latent", "shape": 3}},
        "death": flow("E", "D", "0.05 * E"),
        "arrival": flow(None, "A", "(2 + sin(t)) * (3 if t >= 2 else 1)"),
    }
    watched = {"I": "last(I)", "E": "last(E)", "onsets": "total(onset)", "A": "last(A)"}
    described = model(method, {"E": 200, "I": 0, "D": 0, "A": 0}, flows, watched, days=4, step=0.001)
    runs = outcomes(described, 2 if method == "ode" else 3000, latent=5)
    expected = {
        "E": 200 * stats.gamma(3, scale=5 / 3).sf(4) * math.exp(-0.2),
        "I": 200 * (0.6 / 0.65) ** 3 * stats.gamma(3, scale=1 / 0.65).cdf(4),
        "A": 4 + 1 - math.cos(2) + 3 * (4 + math.cos(2) - math.cos(4)),
    }
    for name, value in expected.items():
        assert_mean(runs[name], value, error=1e-9)
    np.testing.assert_allclose(runs.onsets, runs.I)


def test_competing_exits_never_overdraw_a_compartment():
    flows = {
        "a": flow("X", "A", "30 * X"),
        "b": flow("X", "B", "10 * X"),
        "c": flow({"A": 2, "B": 1}, {"X": 3}, "A * (A - 1) * B"),
    }
    series = days(model("binomial", {"X": 40_000, "A": 0, "B": 0}, flows, step=1))
    assert (series >= 0).all(axis=None)
    assert (series[["X", "A", "B"]].sum(axis=1) == 40_000).all()
    assert abs(series.a[1] - 30_000) < 4 * math.sqrt(40_000 * 3 / 16)


@pytest.mark.parametrize("method", ["exact", "binomial", "ode"])
def test_switches_stops_and_outcomes(method):
    flows = {"fill": flow(None, "X", "0 if draining else 10"), "drain": flow("X", None, "X * draining")}
    watched = {"top": "max(X)", "top_at": "argmax(X)", "on": "first(draining)", "never": "first(X > 1000)"}
    watched |= {"low": "min(X if t > 9 else 99)", "end": "last(t)", "net": "total(fill) - total(drain) - last(X)"}
    watched |= {"busiest": "max(fill)", "twice": "2 * top + level"}
    switches = {"draining": {"on": "X >= level", "off": "X < 20"}}
    described = model(method, {"X": 0}, flows, watched, switches=switches, stop_when="t >= 30.5", step=0.01)
    run, series = outcomes(described, 1, level=50).iloc[0], days(described, level=50)
    assert 50 <= run.top <= (50 if method == "exact" else 52)
    assert 18 <= run.low < 20
    assert run.on <= run.top_at
    assert run.on == pytest.approx(5, abs=0.02 if method == "ode" else 3)
    assert (run.end, len(series), run.twice, run.busiest) == (30.5, 32, 2 * run.top + 50, series.fill.max())
    assert run.net == pytest.approx(0, abs=1e-9)
    assert math.isnan(run.never)


def test_after_the_end_compartments_stay_and_flows_are_zero():
    point = simulation(sir("exact"), record={"days": [400]}, N=20, beta=2.2, h=1)
    block = point.run(0, 50)
    assert np.array_equal(block.recorded[:, 0, 2], block.outcomes[:, 0])
    assert not block.recorded[:, 0, 3:].any()


@pytest.mark.parametrize("method", ["exact", "binomial", "ode"])
def test_noise_is_a_cir_process_that_drives_the_rate(method):
    described = model(
        method, {"X": 0}, {"arrival": flow(None, "X", "k")}, days=3, noise={"k": {"sigma": "s", "nu": 0.5}}
    )
    point = simulation(described, record={"days": [3]}, k=2, s=1.5)
    X, _, k = point.run(0, 20_000).recorded[:, 0].T
    scale = 1.5**2 * (1 - math.exp(-1.5)) / 2
    assert_distribution(k, stats.ncx2(4 / 1.5**2, 2 * math.exp(-1.5) / scale, scale=scale))
    assert_mean(X, 6)
    assert np.corrcoef(X, k)[0, 1] > 0.3
    assert point.study.points.deterministic == [False]
    assert simulation(described, k=2, s=0).study.points.deterministic == [method == "ode"]


@pytest.mark.parametrize("method", ["exact", "binomial", "ode"])
def test_bad_rates_name_the_flow(method):
    flows = {"fine": flow(None, "Y", 1), "odd": flow("X", None, "(1 - t) * a + b + c * sqrt(2 - t) * X")}
    described = model(method, {"X": 30, "Y": 0}, flows)
    with pytest.raises(RunError, match=r"on day 1(\.05)?, the flow odd has the rate -"):
        days(described, a=1, b=0, c=0)
    with pytest.raises(RunError, match=r"the flow odd (has the rate 20 and takes 1 from X, which holds 0|drains X)"):
        days(described, a=0, b=20, c=0)
    with pytest.raises(RunError, match="the flow odd has the rate nan"):
        days(described, a=0, b=0, c=0.01)


@pytest.mark.parametrize(("method", "limit"), [("exact", "100,000 events"), ("binomial", r"1e\+15 events in a step")])
def test_a_runaway_model_stops_at_a_stated_limit(method, limit):
    with pytest.raises(RunError, match=f"the limit of {limit}.*The busiest flow is birth"):
        days(model(method, {"X": 10}, {"birth": flow(None, "X", "5 * X")}, max_events=1e5))


def test_the_example_solves_balsas_equations():
    study = tomllib.loads((ROOT / "jobs/seiqrd-ode.toml").read_text())
    b, e, g, rho, d, x, v = 0.5, 1 / 3.7, 1 / 4.3, 1 / 14, 0.0093, 0.07, 0.002

    def slopes(t, y):
        s, exposed, i, q = y[:4]
        new, out_of_i = b * i * (1 - v) * s, (g + d) * (1 - x) * i
        recovering = g * (1 - x) * i + v * s + rho * (1 - d) * q
        return [
            -new - v * s,
            new - e * exposed,
            e * exposed - x * i - out_of_i,
            x * i - d * q - rho * (1 - d) * q,
            recovering,
            d * q + d * (1 - x) * i,
        ]

    exact = (
        solve_ivp(slopes, (0, 365), [1 - 5e-5, 0, 5e-5, 0, 0, 0], t_eval=range(366), rtol=1e-11, atol=1e-15).y * 20_000
    )
    ours = days(study["model"], **study["parameters"], quarantine=x, vaccination=v)
    np.testing.assert_allclose(ours[list("SEIQRD")].T, exact, rtol=1e-6, atol=1e-8)
