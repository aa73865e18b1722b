import numba
import numpy as np
import pytest

from tests.support import assert_mean, assert_same_mean, days, outcomes, simulation

COLUMNS = ["infected", "peak_infectious", "peak_day", "duration", "deaths"]
# From a separate slow implementation, as (value, standard error): the share of major runs, then means over those.
REFERENCE = [
    ({}, [(0.659, 0.005), (18551, 1), (2881, 1), (70.2, 0.1), (277.3, 0.4), (985.6, 0.4)]),
    ({"quarantine": 0.2}, [(0.123, 0.003), (4848, 14), (100.5, 0.5), (189, 1.2), (390, 1.6), (448, 1.3)]),
    ({"vaccination": 0.003}, [(0.648, 0.006), (13674, 11), (1691, 3), (76.2, 0.2), (284.2, 0.5), (727.1, 0.7)]),
    ({"periods": "exponential"}, [(0.582, 0.005), (16282, 1.5), (1986, 1), (76.5, 0.1), (161.8, 0.2), (631.2, 0.3)]),
]


@pytest.mark.parametrize(("settings", "expected"), REFERENCE)
def test_reference_values(settings, expected):
    runs = outcomes("seiqrd", 10_000, **{"periods": "published"} | settings)
    assert_mean(runs.major, *expected[0])
    for column, (value, error) in zip(COLUMNS, expected[1:], strict=True):
        assert_mean(runs[runs.major == 1][column], value, error)


@numba.njit
def person_by_person(rng, published, n, m, beta, latent, infectious, isolation, death, quarantine, vaccination):
    """Every coin tossed for every person on every day. Gives the outcomes, then the compartments on day 12."""
    S, E, I, Q, R, D, V = range(7)
    state, left, skipped = np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(n, np.bool_)
    for i in range(m):
        period = rng.poisson(infectious) - (rng.random() < 0.5) if published else rng.geometric(1 / infectious)
        state[i], left[i] = I, max(period, 0) + 1
    infected, peak, peak_day, day, on_day_12 = m, m, 0, 0, np.bincount(state, minlength=7)
    while ((state >= E) & (state <= Q)).any():
        day += 1
        for i in range(n):
            left[i] -= 1
            if state[i] == E and left[i] == 0:
                period = rng.poisson(infectious) if published else rng.geometric(1 / infectious)
                state[i], left[i] = I, 99 if skipped[i] else period
            if (state[i] == I or state[i] == Q) and left[i] == 0:
                state[i] = R
            if state[i] == I and rng.random() < quarantine:
                state[i], left[i] = Q, isolation
            if (state[i] == I or state[i] == Q) and rng.random() < death:
                state[i] = D
        infectious_now = (state == I).sum()
        if infectious_now > peak:
            peak, peak_day = infectious_now, day
        for i in range(n):
            if state[i] == S and rng.random() < 1 - np.exp(-beta * infectious_now / n):
                period = rng.poisson(latent) if published else rng.geometric(1 / latent)
                state[i], left[i], skipped[i] = E, max(period, 1), period == 0
                infected += 1
            elif state[i] == S and rng.random() < vaccination:
                state[i] = V
        if day <= 12:
            on_day_12 = np.bincount(state, minlength=7)
    return np.append(np.array([infected, peak, peak_day, day, (state == V).sum(), (state == D).sum()]), on_day_12)


@pytest.mark.parametrize("periods", ["published", "exponential"])
@pytest.mark.parametrize(
    "settings", [(200, 3, 0.9, 1.6, 3.1, 5, 0.06, 0.12, 0.01), (300, 40, 2.5, 6.0, 1.4, 1, 0.3, 0.5, 0.1)]
)
def test_agrees_with_tossing_every_coin(periods, settings):
    rng = np.random.default_rng(3)
    slow = np.array([person_by_person(rng, periods == "published", *settings) for _ in range(5000)])
    names = ["population", "initial_infectious", "beta", "latent_days", "infectious_days", "quarantine_days"]
    parameters = dict(zip([*names, "death", "quarantine", "vaccination"], settings, strict=True))
    block = simulation("seiqrd", record={"days": [12]}, periods=periods, **parameters).run(0, 40_000)
    for ours, theirs in zip(np.hstack((block.outcomes[:, :6], block.recorded[:, 0])).T, slow.T, strict=True):
        assert_same_mean(ours, theirs)
        assert_same_mean(ours**2, theirs**2)


@pytest.mark.parametrize("population", [50, 20_000_000, 10**11])
def test_people_are_conserved_and_the_series_give_the_outcomes(population):
    settings = {"population": population, "initial_infectious": 20, "quarantine": 0.05, "vaccination": 0.001}
    series, run = days("seiqrd", **settings), outcomes("seiqrd", 1, **settings).iloc[0]
    assert (series.sum(axis=1) == population).all()
    assert (series >= 0).all(axis=None)
    assert (series.E + series.I + series.Q > 0).tolist() == [True] * int(run.duration) + [False]
    assert (series.I.max(), series.I.idxmax()) == (run.peak_infectious, run.peak_day)
    last = series.iloc[-1]
    assert (run.infected, run.deaths, run.vaccinated) == (last.R + last.D, last.D, last.V)


@pytest.mark.parametrize("certain", ["death", "quarantine", "vaccination"])
def test_a_certain_intervention_stops_the_epidemic(certain):
    runs = outcomes("seiqrd", 200, **{certain: 1})
    assert runs.infected.max() <= (6 if certain == "vaccination" else 1)


def test_derived_values():
    r0, coverage = simulation("seiqrd").run(0, 1).derived
    assert r0 == pytest.approx(2.0673, abs=1e-4)
    assert coverage * 20_000 == pytest.approx(10_326, abs=1)
