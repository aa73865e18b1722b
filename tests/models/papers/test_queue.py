from itertools import groupby

import numpy as np
import pytest
from scipy import optimize, stats

import hpcepi
from hpcepi.models.papers.queue import Queue
from tests.models.papers import batched
from tests.support import assert_mean, assert_same_mean, cli, days, outcomes, simulation, table

BRAZIL = 217_000_000
DELHI = {"population": 31_181_000, "initial_exposed": 1260, "initial_infectious": 100, "flows": "published"}
TOWN = {"population": 5000, "initial_exposed": 12, "initial_infectious": 6, "beta": 1.6e-4, "days": 70}
TOWN |= {"latent": [0.2, 0.5, 0, 0.3], "infectious": [0, 0.1, 0.3, 0, 0.6], "start_day": 12, "lock_at": 0.03}


@pytest.mark.parametrize("steps_per_day", [1, 3])
@pytest.mark.parametrize("policy", ["none", "target", "lockdown"])
@pytest.mark.parametrize("flows", ["published", "cohort"])
def test_agrees_with_plain_numpy(flows, policy, steps_per_day):
    settings = TOWN | {"flows": flows, "policy": policy, "steps_per_day": steps_per_day, "unlock_at": 0.015}
    ours = outcomes("queue", 10_000, **settings)
    names = ["peak_infectious", "peak_exposed", "peak_day", "removed", "lockdowns", "lockdown_days"]
    for name, theirs in zip(names, batched.queue(np.random.default_rng(1), 4000, **settings), strict=True):
        assert_same_mean(ours[name], theirs)


def assert_quantiles(percent, expected, digits):
    """The reference comes from 1,000 runs and is rounded."""
    for level, value in zip((0.025, 0.5, 0.975), expected, strict=True):
        error = 4 * np.sqrt(level * (1 - level) * (1 / 1000 + 1 / len(percent)))
        low, high = np.quantile(percent, np.clip([level - error, level + error], 0, 1))
        assert low - 0.5 * 10**-digits <= value <= high + 0.5 * 10**-digits


def test_reference_values_of_cases_e_and_l():
    e = outcomes("queue", 4000, flows="published", policy="target", start_day=105)
    assert_quantiles(100 * e.peak_infectious / BRAZIL, (7.0, 15.2, 25.8), 1)
    assert_quantiles(100 * e.removed / BRAZIL, (93.7, 97.2, 98.8), 1)
    locked = outcomes("queue", 4000, flows="published", policy="lockdown")
    assert_quantiles(100 * locked.peak_infectious / BRAZIL, (3.95, 4.22, 4.48), 2)
    assert_quantiles(100 * locked.removed / BRAZIL, (49.6, 51.6, 53.1), 1)
    assert locked.lockdowns.median() == 12
    assert e.first_lockdown.isna().all()


def test_lockdown_outcomes_follow_from_the_control():
    series, run = days("queue", policy="lockdown"), outcomes("queue", 1, policy="lockdown").iloc[0]
    spells = [(control, len(list(group))) for control, group in groupby(series.control[:-1])]
    locked, gaps = [n for control, n in spells if control], [n for control, n in spells[1:-1] if not control]
    assert (run.lockdowns, run.lockdown_days, run.first_lockdown) == (len(locked), sum(locked), spells[0][1])
    assert (run.lockdown_length, run.lockdown_gap) == pytest.approx((np.mean(locked), np.mean(gaps)))


def test_the_target_policy_holds_the_occupation():
    series = days("queue", flows="published", policy="target", start_day=63, target=0.9)
    assert not series.control[:64].any()
    np.testing.assert_allclose(series.occupation[64:300], 0.9)
    assert series.occupation[:9].isna().all()


@pytest.mark.parametrize("flows", ["cohort", "published"])
@pytest.mark.parametrize("settings", [{}, {"population": 10**11, "r0": 60}, {"population": 300, "r0": 900}])
def test_people_are_conserved_and_never_negative(flows, settings):
    people = days("queue", flows=flows, **settings)[list("SEIR")]
    assert people.iloc[0, 1:].tolist() == [252, 2, 0]
    assert (people.sum(axis=1) == settings.get("population", BRAZIL)).all()
    assert (people >= 0).all(axis=None)
    assert flows == "published" or people.E.iloc[-1] == people.I.iloc[-1] == 0


def test_cohorts_give_the_classical_final_size():
    """A step exposes S β I h people rather than S (1 - exp(-β I h)), so the error falls with the step."""
    true_r0, n, seeds = 3 * 15 / 22, 10**6, 254
    exact = optimize.brentq(lambda z: z - 1 + (1 - seeds / n) * np.exp(-true_r0 * z * n / (n - seeds)), 0.1, 1)
    assert simulation("queue", population=n, r0=3).run(0, 1).derived == pytest.approx([true_r0])
    coarse, fine = (outcomes("queue", 400, population=n, r0=3, steps_per_day=m).removed / n for m in (1, 20))
    assert coarse.mean() == pytest.approx(exact, rel=0.006)
    assert_mean(fine - (coarse - fine) / 19, exact)


def policy(**settings):
    p = {name: parameter.default for name, parameter in Queue.parameters.items()} | DELHI | settings
    return Queue().tables(p)["policy"]


@pytest.mark.parametrize(
    ("r0", "controls"), [(2.5, [0.38, 0.54, 0.64, 0.72, 0.9]), (3.5, [0.57, 0.71, 0.8, 0.88, 0.9])]
)
def test_reference_policy(r0, controls):
    levels = np.round(np.array([0.05, 0.1, 0.15, 0.2, 0.5]) / 3 * 20_000).astype(int)
    assert policy(r0=r0)["control"][levels].tolist() == controls


@pytest.mark.parametrize(("r0", "costs"), [(2.5, (1, 1, 1)), (1.7, (0.2, 2, 3))])
def test_value_iteration_gives_the_same_policy(r0, costs):
    """Algorithm 1 of the paper, on its uniformised chain."""
    i, u = np.arange(61)[:, None], np.arange(91) / 100
    x, up, down, pace = 3 * i / 60, r0 * (1 - u) * i / 22, i / 22, (r0 + 1) * 60 / 22
    cost = costs[0] * x + np.exp(costs[1] * (x - 1.5)) + np.exp(costs[2] * u)
    cost = np.where((x > 1.5) & (u < 0.9), np.inf, cost)
    value, change = np.zeros((61, 1)), 1
    while change > 1e-9:
        following = up * value[np.minimum(i[:, 0] + 1, 60)] + down * value[i[:, 0] - 1] + (pace - up - down) * value
        options = (cost + following) / (pace - np.log(0.99))
        value, change = options.min(axis=1, keepdims=True), np.abs(options.min(axis=1) - value[:, 0]).max()
    ours = policy(r0=r0, states=60, infection_cost=costs[0], capacity_cost=costs[1], control_cost=costs[2])
    assert ours["control"].tolist() == u[options.argmin(axis=1)].tolist()
    assert len(set(ours["control"])) > 1


@pytest.mark.parametrize(("review_days", "peak"), [(1, 0.073), (7, 0.081), (14, 0.090), (28, 0.126)])
def test_reference_peaks_in_delhi(review_days, peak):
    runs = outcomes("queue", 2000, **DELHI, r0=2.5, policy="optimal", review_days=review_days)
    assert_mean(100 * runs.peak_infectious / DELHI["population"], peak, 0.002)


def test_the_uncontrolled_peak_in_delhi():
    rounding = stats.uniform(0, 0.1).std()
    assert_mean(100 * outcomes("queue", 2000, **DELHI, r0=2.5).peak_infectious / DELHI["population"], 10.1, rounding)


def test_the_policy_is_kept_and_is_what_the_runs_apply():
    sweep = {"policy": ["none", "optimal"]}
    study = {"model": "queue", "replicates": 200, "parameters": DELHI | {"r0": 2.5, "review_days": 7}, "sweep": sweep}
    results = hpcepi.run(study | {"record": {"trajectories": 1}}, "out")
    kept, run = table("out", "--extra", "policy"), results.trajectories({"point": 1})
    assert (set(kept.point), len(kept)) == ({1}, 20_001)
    percent = 100 * (run.E + run.I) / DELHI["population"]
    reviews = (run.day % 7 == 0) & (percent >= 0.1).cummax()
    chosen = kept.control[np.round(percent / 3 * 20_000).astype(int)].reset_index(drop=True)
    assert run.control.tolist() == chosen.where(reviews).ffill().fillna(0).tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [(["beta=1e-8", "r0=2"], "beta and r0 both"), (["latent=[0.5, 0.4]"], "add up to 1"), (["unlock_at=0.5"], "Swap")],
)
def test_bad_parameters(settings, message):
    assert message in cli("check", "queue", *(f"--set={setting}" for setting in settings), status=2).stderr
