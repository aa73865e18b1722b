import math

import numpy as np
import pytest

from hpcepi import InputError
from hpcepi.models.toml.parse.description import METHODS
from tests.models.support import seir
from tests.support import assert_mean, days, outcomes

DECAY = {"days": 6, "compartments": {"X": 50}, "flows": {"loss": {"from": "X", "rate": "X / 2"}}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stop_when", ["false", "t >= 11.5"])
def test_days_and_spans_are_those_of_the_runs_own_series(method, stop_when):
    watched = {"start": "at(I, 0)", "early": "at(I + onset, week)", "late": "at(I + onset, 3 * week)"}
    watched |= {
        "second_week": "total(onset, week, 2 * week)",
        "none": "total(onset, 5, 5)",
        "all": "total(onset, 0, 60)",
    }
    watched |= {"daily": "mean(onset)"}
    model = seir(method, outcomes=watched, stop_when=stop_when)
    runs = outcomes(model, 20, N=3000, beta=0.9, week=7)
    for replicate in (0, 19):
        series = days(model, replicate, N=3000, beta=0.9, week=7)
        late = series.I[21] + series.onset[21] if len(series) > 21 else series.I.iloc[-1]
        expected = [10, series.I[7] + series.onset[7], late, series.onset[8:15].sum(), 0, series.onset.sum()]
        np.testing.assert_allclose(runs.iloc[replicate], [*expected, series.onset[1:].mean()], rtol=1e-13)


@pytest.mark.parametrize(("method", "step", "error"), [("exact", 1, 0), ("binomial", 0.02, 0), ("ode", 0.01, 1e-5)])
def test_the_mean_over_time_is_the_integral(method, step, error):
    model = DECAY | {"method": method, "step": step, "outcomes": {"average": "mean(X)"}}
    assert_mean(outcomes(model, 20_000 if method != "ode" else 2).average, 50 * 2 * -math.expm1(-3) / 6, error)


def test_under_exact_the_mean_weighs_each_state_by_how_long_it_lasted():
    watched = {"share_alive": "mean(X)", "death": "first(X == 0)"}
    runs = outcomes(DECAY | {"days": 80, "compartments": {"X": 1}, "outcomes": watched}, 50)
    np.testing.assert_allclose(runs.share_alive, runs.death / 80, rtol=1e-12)


def test_the_mean_of_a_run_that_stops_at_once_is_its_first_value():
    run = outcomes(DECAY | {"stop_when": "true", "outcomes": {"size": "mean(X)", "daily": "mean(loss)"}}, 1).iloc[0]
    assert run["size"] == 50
    assert math.isnan(run.daily)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("at(X)", "at: it does not take 1 argument. Write at(x, day)."),
        ("total(loss, 3)", "Write total(flow) or total(flow, after, until)."),
        ("mean(X, 2)", "mean: it takes 1 argument, not 2."),
        ("at(X, t)", "t is the time, and only parameters can give a day of at(…)."),
        ("at(X, 2.5)", "[model.outcomes] y, a day of at(…): it comes to 2.5, and must be whole."),
        ("at(X, -1)", "it comes to -1"),
        ("at(X, 7)", "day 7 lies after the last day, 6."),
        ("total(loss, 4, 2)", "the span from day 4 to day 2 runs backwards"),
    ],
)
def test_mistakes_are_named_before_the_run(outcome, message):
    with pytest.raises(InputError) as caught:
        outcomes(DECAY | {"outcomes": {"y": outcome}}, 1)
    assert message in str(caught.value)


def test_the_new_words_are_still_free_as_names():
    model = {
        "days": 1,
        "compartments": {"at": "values"},
        "flows": {"mean": {"rate": 0}},
        "outcomes": {"y": "at(at, 1)"},
    }
    assert outcomes(model, 1, values=3).y[0] == 3
