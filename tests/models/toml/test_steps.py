"""Mistakes that a step, a division or rounding could hide."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hpcepi.errors import RunError
from hpcepi.models.toml.parse.description import METHODS
from tests.models.support import flow, model, seir
from tests.support import assert_mean, days, outcomes, table, warnings_of, write

BIRTH_AND_DEATH = """
replicates = 50
[model]
method = "binomial"
days = 730
compartments = { M = 10000 }
flows = { birth = { to = "M", rate = "0.1 * M" }, death = { from = "M", rate = "0.1 * M" } }
"""


@pytest.mark.parametrize("p", [0.5, 0.85, 0.999])
def test_the_ode_follows_a_flow_that_is_fast_for_its_step(p):
    flows = {"campaign": flow("S", "V", "-log(1 - p) / 0.05 * S if 30 <= t < 30.05 else 0")}
    assert outcomes(model("ode", {"S": 10_000, "V": 0}, flows), 1, p=p).last_V[0] == pytest.approx(p * 10_000, rel=1e-4)


def test_the_ode_stays_accurate_with_far_too_long_a_step():
    def slopes(t, y):
        S, E, I = y
        return [-9 * S * I / 1e6, 9 * S * I / 1e6 - E / 3.7, E / 3.7 - I / 4.3]

    expected = solve_ivp(slopes, (0, 30), [1e6 - 10, 0, 10], t_eval=range(31), rtol=1e-10, atol=1e-8).y
    series = days(seir("ode", step=1, days=30), N=1e6, beta=9)
    np.testing.assert_allclose(series.I, expected[2], rtol=0.01)
    np.testing.assert_allclose(series.S + series.E + series.I + series.R, 1e6)
    assert series.infection.sum() == pytest.approx(1e6 - 10 - series.S[30])


@pytest.mark.parametrize("ending", ["S >= 1", "S > 0"])
def test_a_fixed_rate_may_stop_when_its_compartment_is_empty(ending):
    series = days(model("ode", {"S": 10_000, "V": 0}, {"vaccination": flow("S", "V", f"730 if {ending} else 0")}))
    np.testing.assert_allclose(series.V[:14], 730 * np.arange(14))
    assert 9999 <= series.V[50] <= 10_000 + 1e-6
    np.testing.assert_allclose(series.S + series.V, 10_000)


@pytest.mark.parametrize("is_move", [False, True])
def test_doses_that_are_shared_out_may_run_out_of_people(is_move):
    strata = {"age": ["young", "old"], "dose": ["none", "one"]}
    sizes = {"S": "(3e5 + 4e5 * index(age)) * (dose == 'none')", "V": 0}
    flows = {"vaccination": flow("S", "V", "73000 * S / sum(S)")}
    moves = {}
    if is_move:
        flows = {}
        moves = {"vaccination": {"along": "dose", "only": ["S"], "rate": "73000 / max(sum(S[dose = 'none']), 1)"}}
    given = days(model("ode", sizes, flows, strata=strata, moves=moves)).vaccination
    np.testing.assert_allclose(given[1:17], [73_000] * 13 + [51_000, 0, 0], atol=0.01)


def test_a_fixed_rate_that_never_stops_is_still_an_error():
    with pytest.raises(RunError, match=r"on day 13\.65, the flow vaccination drains S.*if S >= 1 else 0"):
        days(model("ode", {"S": 10_000, "V": 0}, {"vaccination": flow("S", "V", 730)}))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", ["2 * S * I / (S + I)", "2 * S * share", "S * I * (2 / (S + I)) if S + I else 0"])
def test_an_empty_population_has_no_infections(method, rate):
    flows = {"infection": flow("S", "I", rate), "death": flow("I", None, "0.2 * I")}
    ends = {"dead": "total(death)", "last_share": "last(share)"}
    herd = model(method, {"S": "0.9 * N", "I": "0.1 * N"}, flows, ends, 200, values={"share": "I / (S + I)"})
    assert outcomes(herd, 200, N=20).dead.max() == pytest.approx(20)
    nobody = outcomes(herd, 1, N=0)
    assert nobody.dead[0] == 0
    assert np.isnan(nobody.last_share[0])


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_divisor_of_zero(method):
    herd = model(method, {"S": "N", "I": 0}, {"infection": flow("S", "I", "2 * S * I / N")})
    assert outcomes(herd, 1, N=0).last_I[0] == 0
    with pytest.raises(RunError, match=r"has the rate inf.*max\(…, 1\)"):
        outcomes(model(method, {"S": 5, "I": 1}, {"infection": flow("S", "I", "2 * S * I / N")}), 1, N=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_that_rounds_below_zero_is_zero(method):
    flows = {
        name.lower(): flow("I", name, f"{share} * I / 5")
        for name, share in zip("ABC", ["p", "q", "(1 - p - q)"], strict=True)
    }
    found = outcomes(model(method, {"I": 100, "A": 0, "B": 0, "C": 0}, flows, days=150), 300, p=0.9, q=0.1)
    assert_mean(found.last_A, 90, error=1e-6)
    assert found.last_C.max() == 0
    with pytest.raises(RunError, match=r"the flow c has the rate -0\.2"):
        outcomes(model(method, {"I": 100, "A": 0, "B": 0, "C": 0}, flows), 1, p=0.9, q=0.11)


@pytest.mark.parametrize("method", METHODS)
def test_day_0_is_no_day_without_events(method):
    flows = {"arrival": flow(None, "X", "200 + 100 * cos(t / 5)")}
    ends = {"trough": "min(arrival)", "trough_day": "argmin(arrival)", "quiet": "first(arrival < 1)"}
    trial = model(method, {"X": 0}, flows, ends, 30)
    counts = days(trial).arrival[1:]
    np.testing.assert_array_equal(outcomes(trial, 1).iloc[0], [counts.min(), counts.idxmin(), np.nan])


def test_a_binomial_step_that_misleads_gets_a_warning_with_its_cure():
    study = write("herd.toml", BIRTH_AND_DEATH)
    (warning,) = warnings_of("check", study)
    assert "usual step of 0.05 day is too long" in warning
    assert warnings_of("run", study, "-o", "coarse") == [warning]
    assert warnings_of("table", "coarse") == [warning]
    assert table("coarse")["mean"][0] > 11_000

    cure = re.search(r"step = [\d.]+\d", warning).group()
    assert warnings_of("run", write("cured.toml", f"{BIRTH_AND_DEATH}{cure}"), "-o", "cured") == []
    assert_mean(table("cured", "--raw").last_M, 10_000, error=500 / 4)
    assert warnings_of("check", write("own.toml", f"{BIRTH_AND_DEATH}step = 0.05")) == []
    assert warnings_of("check", write("short.toml", BIRTH_AND_DEATH.replace("730", "100"))) == []


@pytest.mark.parametrize(
    ("rate", "is_doubted"),
    [
        ("10 if t == 30 else 0", True),
        ("10 * (t % 7 == 0)", True),
        ("10 * p", True),
        ("10 if 30 <= t < 31 else 0", False),
        ("10 * (floor(t) % 7 == 0)", False),
        ("10 * (X == 0)", False),
    ],
)
def test_an_instant_in_a_rate_gets_a_warning(rate, is_doubted):
    text = (
        f'[model]\ndays = 60\ncompartments.X = 0\nvalues.p = "t - 1 == 29"\nflows.f = {{ to = "X", rate = "{rate}" }}'
    )
    found = warnings_of("check", write("study.toml", text))
    assert len(found) == is_doubted
    assert all("never holds in a rate" in warning and "[model.events]" in warning for warning in found)
