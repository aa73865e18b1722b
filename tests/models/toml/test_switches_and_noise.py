import numpy as np
import pytest
from scipy import stats

from hpcepi.models.toml.parse.description import METHODS
from tests.models.support import flow, model
from tests.support import assert_distribution, assert_mean, days, outcomes, simulation


@pytest.mark.parametrize("method", METHODS)
def test_a_switch_turns_with_the_one_that_it_names(method):
    switches = {"before": {"on": "alarm"}, "alarm": {"on": "X >= 1"}, "after": {"on": "alarm"}}
    lags = {name: f"first({name}) - first(alarm)" for name in ("before", "after")}
    found = outcomes(model(method, {"X": 0}, {"arrival": flow(None, "X", 0.9)}, lags, switches=switches), 100)
    assert (found == 0).all(axis=None)


@pytest.mark.parametrize("method", METHODS)
def test_conditions_see_the_counts_of_whole_days(method):
    switches = {
        "daily": {"on": "arrival > 22", "off": "arrival <= 22"},
        "weekly": {"on": "recent(arrival, 7) > 143", "off": "recent(arrival, 7) <= 143"},
        "quiet": {"on": "arrival < 1e9"},
    }
    flows = {"arrival": flow(None, "X", "20 + 5 * sin(t / 3)")}
    series = days(model(method, {"X": 0}, flows, switches=switches, days=60))
    assert series.daily.tolist() == (series.arrival > 22).tolist()
    assert series.weekly.tolist() == (series.arrival.rolling(7, min_periods=1).sum() > 143).tolist()
    assert 5 < series.weekly.sum() < 50
    assert series.quiet[:3].tolist() == [0, 1, 1]


@pytest.mark.parametrize("method", METHODS)
def test_a_switch_stays_on_for_its_least_time(method):
    switches = {"closed": {"on": "3 <= t < 4 or 20 <= t < 35", "off": "4 <= t < 20 or t >= 35", "at_least": "d"}}
    series = days(model(method, {"X": 0}, {"arrival": flow(None, "X", 1)}, switches=switches), d=10)
    assert np.flatnonzero(series.closed).tolist() == [*range(3, 13), *range(20, 35)]


def noisy(method, noise, **more):
    table = model(method, {"X": 0}, {"idle": flow(None, "X", "0 * X * beta")}, days=8, step=0.25, noise={"beta": noise})
    return table | more


@pytest.mark.parametrize("method", METHODS)
def test_white_noise_is_a_new_gamma_draw_in_each_step(method):
    point = simulation(noisy(method, {"process": "white", "sigma": 0.3}), record={"days": [0, 4, 5]}, beta=2)
    drawn = point.run(0, 20_000).recorded[:, :, point.study.layout.series.index("beta")]
    variance = 0.3**2 / 0.25
    for day in range(3):
        assert_distribution(drawn[:, day], stats.gamma(1 / variance, scale=2 * variance))
    assert_mean((drawn[:, 1] - 2) * (drawn[:, 2] - 2), 0)


@pytest.mark.parametrize("method", METHODS)
def test_the_logarithm_of_a_walk_is_a_brownian_motion(method):
    point = simulation(noisy(method, {"process": "walk", "sigma": 0.3}), record={"days": [4, 8]}, beta=2)
    early, late = np.log(point.run(0, 20_000).recorded[:, :, point.study.layout.series.index("beta")] / 2).T
    assert_distribution(early, stats.norm(0, 0.6))
    assert_distribution(late - early, stats.norm(0, 0.6))


@pytest.mark.parametrize("process", ["cir", "white", "walk"])
def test_cells_share_one_process_unless_it_is_over_strata(process):
    strata = {"strata": {"town": ["a", "b"], "age": ["x", "y"]}, "outcomes": {"seen": "last(each(beta))"}}
    shared = outcomes(noisy("binomial", {"process": process, "sigma": 0.2}, **strata), 5000, beta=1)
    assert (shared.nunique(axis="columns") == 1).all()
    apart = outcomes(noisy("binomial", {"process": process, "sigma": 0.2, "over": ["town"]}, **strata), 5000, beta=1)
    assert apart["seen[a,x]"].equals(apart["seen[a,y]"])
    first, second = apart["seen[a,x]"], apart["seen[b,x]"]
    assert_mean((first - first.mean()) * (second - second.mean()), 0)
    assert stats.ks_2samp(second, shared["seen[a,x]"]).pvalue > 1e-4
