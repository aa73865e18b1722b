import platform
import re
from itertools import pairwise

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcepi
from hpcepi.models.papers.seihrd import coefficients, integrator, rows
from hpcepi.rng import cir
from hpcepi.rng.generator import streams
from tests.models.papers import seihrd_equations as equations
from tests.support import cli, days, simulation, table

OTHER = {"beta": 0.6, "population": 10**6, "kappa": 0.03, "control_day": 30, "inflexion_day": 50, "latent_days": 3}
OTHER |= {"detected_before": 0.3, "fatality": 0.1, "days_saved": 2, "hospital_infections": 0.2, "undetected_days": 4}


def solved(p):
    return solve_ivp(
        equations.slopes, (0, p.days), equations.start(p), "DOP853", args=(p, p.beta), rtol=1e-13, atol=1e-13,
        max_step=0.25, dense_output=True,
    ).sol  # fmt: skip


def test_reference_values():
    series = days("seihrd")
    day_69 = [2997.35, 1344.81, 3859.31, 3254.36, 214.94, 1847.83, 4300.86, 131.71]
    np.testing.assert_allclose(series.loc[69, "E":"D"], day_69, atol=0.005, rtol=1e-5)
    day_119 = [173.91, 232.54, 8471.38, 9980.20, 417.66]
    np.testing.assert_allclose(series.loc[119, ["Iu", "HR", "Rd", "Ru", "D"]], day_119, atol=0.005, rtol=1e-5)
    assert series.Re[69] == pytest.approx(0.336, abs=5e-4)


@pytest.mark.parametrize("changes", [{}, OTHER | {"convalescence_days": 3.01, "hospitalised_share": 0.6}])
def test_every_output_agrees_with_scipy(changes):
    p, series = equations.parameters(**changes), days("seihrd", steps_per_day=96, **changes)
    exact, t = solved(p), np.arange(120)
    np.testing.assert_allclose(series[equations.STATE].T, exact(t), rtol=1e-8, atol=1e-9)

    def hospitalised(t):
        y = exact(t)
        return y[5] + p.hospitalised_share * (y[4] + y[6] - exact(np.maximum(t - p.convalescence_days, 0))[6])

    np.testing.assert_allclose(series.hospitalised, hospitalised(t), rtol=1e-5)
    assert series.peak_hospitalised[119] == pytest.approx(hospitalised(np.linspace(0, 119, 50_000)).max(), rel=1e-5)
    np.testing.assert_allclose(series.Re, [equations.reproduction(day, series.S[day], p, p.beta) for day in t])
    np.testing.assert_allclose(series.cases, series[["HR", "HD", "Rd", "D"]].sum(axis=1))
    daily = series[["daily_infected", "daily_deaths", "daily_recovered"]]
    np.testing.assert_allclose(daily.cumsum(), series[["cases", "D", "Rd"]])


def test_the_order_of_convergence_is_four():
    exact = solved(equations.parameters())(119)[8]
    errors = np.array([abs(days("seihrd", steps_per_day=steps).D[119] - exact) for steps in (3, 6, 12, 24)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 4, atol=0.15)


def test_a_random_path_solves_the_equations_for_its_own_contact_rates():
    point = simulation("seihrd", record={"trajectories": 4}, sigma=0.5, mu=0.4, nu=0.7, days=60)
    stream, law = streams(point.study.stream_key(0), 3, 4)[0], cir.transition(0.4, 0.7, 0.5, 1 / 6)
    p = equations.parameters()
    y, beta = equations.start(p), p.beta
    for step in range(360):
        y = solve_ivp(equations.slopes, (step / 6, (step + 1) / 6), y, args=(p, beta), rtol=1e-9, atol=1e-12).y[:, -1]
        beta = cir.cir(stream, beta, law)
    last = dict(zip(point.study.layout.series, point.run(3, 4).trajectories[-1], strict=True))
    np.testing.assert_allclose([last[name] for name in equations.STATE], y, rtol=1e-4)
    assert last["contact_rate"] == beta


@pytest.mark.parametrize("sigma", [0.1, 0.8, 1.5])
def test_a_path_does_not_depend_on_its_lane_or_range(sigma):
    point = simulation("seihrd", sigma=sigma, record={"days": [7, 119], "trajectories": 140})
    whole, parts = point.run(0, 401), [point.run(*span) for span in pairwise([0, 1, 4, 11, 42, 171, 298, 401])]
    for name in ("outcomes", "recorded", "trajectories"):
        assert np.array_equal(getattr(whole, name), np.concatenate([getattr(part, name) for part in parts]))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_the_integrator_and_the_sampler_are_vectorised():
    c = coefficients.Coefficients(*[0.1] * 11)
    floats = np.zeros(rows.COUNT * cir.LANES)
    calls = {
        integrator.runge_kutta_step: (floats, floats.copy(), 0, 0.1, c, c, c),
        cir._propose_in_lanes: (floats.astype(np.int64), floats, 0, cir.transition(0.3, 1.0, 0.1, 0.1)),
    }
    for (function, arguments), least in zip(calls.items(), (70, 8), strict=True):
        compiled = numba.njit(function, error_model="numpy")
        compiled(*arguments)
        assembly = compiled.inspect_asm(compiled.signatures[0])
        assert len(re.findall(r"mulpd", assembly)) >= least
        assert not re.search(r"vfn?m(add|sub)", assembly)  # fused operations would round differently


def test_a_deterministic_point_is_solved_once():
    hpcepi.run({"model": "seihrd", "replicates": 50, "sweep": {"sigma": [0, 0.1]}}, "out")
    assert table("out", "--raw").point.tolist() == [0] + [1] * 50
    row = table("out").iloc[0]
    assert (row.n, row.sd, row.se) == (1, 0, 0)
    assert row["mean"] == row["min"] == row.q95 == row["max"]


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("latent_days=0", "latent_days: must be above 0"),
        ("days_saved=6.7", "days_saved must be below infectious_days"),
        ("detected_before=0.02", "detected_before must be above 0 and at least fatality"),
        ("inflexion_day=10", "inflexion_day lies before control_day"),
        ("latent_days=0.01", "Raise steps_per_day"),
        ("days=100", "day 119 lies after day 100"),
    ],
)
def test_meaningless_parameters_are_refused_by_name(setting, named):
    assert named in cli("run", "seihrd", "--set", setting, status=2).stderr


@pytest.mark.parametrize("beta", [60, 1e3, 1e200])
def test_a_step_too_coarse_for_the_contact_rate_is_an_error(beta):
    with pytest.raises(hpcepi.RunError, match="Raise steps_per_day"):
        days("seihrd", beta=beta)


def test_a_finer_step_then_works():
    assert (days("seihrd", beta=60, steps_per_day=200).loc[:, "S":"D"] >= 0).all(axis=None)
