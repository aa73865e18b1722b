import math

import numpy as np
import pytest
from scipy import stats

from hpcepi.errors import InputError, RunError
from hpcepi.models.toml.parse.description import METHODS
from tests.models.support import flow, model
from tests.support import assert_counts, assert_mean, days, outcomes, simulation

DRAWING = ["exact", "binomial"]
DIMERS = {"bind": flow({"P": 2}, "P2", "0.001 * P * (P - 1) / 2"), "part": flow("P2", {"P": 2}, "0.01 * P2")}

# Cases 28, 32 and 33 of the SBML discrete stochastic model test suite (Evans, Gillespie and Wilkinson, 2008), with
# their published means and standard deviations by day.
SUITE = {
    "immigration-death, reset on a day": (
        {"X": 0},
        {"arrival": flow(None, "X", 1), "death": flow("X", None, "0.1 * X")},
        {"at": 25, "set": {"X": 50}},
        {24: (9.09282, 3.01543), 26: (46.19350, 2.29281), 35: (24.71518, 4.23656), 50: (13.28340, 3.59812)},
    ),
    "dimerisation, reset on a day": (
        {"P": 100, "P2": 0},
        DIMERS,
        {"at": 25, "set": {"P": 100, "P2": 0}},
        {24: (35.46591, 4.98475), 26: (91.03177, 3.86250), 50: (34.88745, 4.96469)},
    ),
    "dimerisation, reset by its state": (
        {"P": 100, "P2": 0},
        DIMERS,
        {"when": "P2 > 30", "set": {"P": 100, "P2": 0}},
        {12: (50.75974, 10.24687), 20: (62.94392, 18.37479), 30: (56.67434, 14.93253), 50: (58.30279, 16.11157)},
    ),
}


@pytest.mark.parametrize("method", DRAWING)
@pytest.mark.parametrize("name", SUITE)
def test_the_sbml_suite_with_events(name, method):
    compartments, flows, event, expected = SUITE[name]
    n = 10_000
    table = model(method, compartments, flows, step=0.01, events={"reset": event})
    recorded = simulation(table, record={"days": list(expected)}).run(0, n).recorded[:, :, 0]
    for sample, (mean, sd) in zip(recorded.T, expected.values(), strict=True):
        assert abs(math.sqrt(n) * (sample.mean() - mean) / sd) < 3
        assert_mean((sample - mean) ** 2, sd**2)


@pytest.mark.parametrize("method", METHODS)
def test_timed_events_act_before_their_moment_is_recorded(method):
    events = {
        "weekly": {"at": 3, "every": 7, "to": "A", "count": 5},
        "listed": {"at": [0, "2030-01-05", "when / 2"], "to": "B", "count": "t + 1"},
        "capped": {"at": 12, "from": "A", "to": "C", "count": 1000},
    }
    table = model(method, dict.fromkeys("ABC", 0), events=events, days=20, start="2030-01-01")
    series = days(table, when=18)
    assert series.weekly.to_numpy().nonzero()[0].tolist() == [3, 10, 17]
    assert series.listed[series.listed > 0].to_dict() == {0: 1, 4: 5, 9: 10}
    assert series.A[[2, 3, 11, 12, 17]].tolist() == [0, 5, 10, 0, 5]
    assert (series.capped.sum(), series.C[20]) == (10, 10)


@pytest.mark.parametrize(("method", "expected"), [("exact", 2.3), ("binomial", 2.5), ("ode", 2.5)])
def test_an_event_within_a_step(method, expected):
    events = {"seed": {"at": 2.3, "to": "X", "count": 1}}
    table = model(method, {"X": 0}, outcomes={"time": "first(X > 0)"}, events=events, step=0.25)
    assert outcomes(table, 1).time[0] == expected


@pytest.mark.parametrize("method", METHODS)
def test_a_share_is_a_binomial_draw_from_all_stages(method):
    flows = {"onset": {"from": "E", "stay": {"mean": 1e9, "shape": 3}}}
    events = {"campaign": {"at": 1, "from": "E", "to": "V", "share": 0.3}}
    reached = outcomes(model(method, {"E": 20, "V": 0}, flows, events=events, days=2), 20_000).last_V
    if method == "ode":
        assert reached[0] == pytest.approx(6)
    else:
        assert_counts(np.bincount(reached.astype(int), minlength=21), stats.binom(20, 0.3).pmf(range(21)))


@pytest.mark.parametrize("method", DRAWING)
@pytest.mark.parametrize("taking", [{"from": "E", "count": 400}, {"set": {"E": 600}}])
def test_people_are_taken_at_random_from_the_parts_of_a_stay(method, taking):
    flows = {"onset": {"from": "E", "to": "I", "stay": {"exactly": 5}}}
    events = {"later": {"at": 2, "to": "E", "count": 700}, "take": {"at": 3} | taking}
    table = model(method, {"E": 300, "I": 0}, flows, {"early": "at(I, 6)", "all": "last(I)"}, 9, events=events, step=1)
    found = outcomes(table, 20_000)
    assert (found["all"] == 600).all()
    chances = stats.hypergeom(1000, 300, 600).pmf(range(301))
    assert_counts(np.bincount(found.early.astype(int), minlength=301), chances)


@pytest.mark.parametrize("method", METHODS)
def test_when_fires_each_time_its_condition_turns_true(method):
    events = {
        "drip": {"at": 1, "every": 1, "to": "X", "count": 1},
        "cull": {"when": "X >= 4", "set": {"X": 0}},
        "at_once": {"when": "t < 100", "to": "Y", "count": 1},
    }
    series = days(model(method, {"X": 0, "Y": 0}, events=events, days=9))
    assert series.X.tolist() == [0, 1, 2, 3, 0, 1, 2, 3, 0, 1]
    assert series.cull.sum() == 8
    assert (series.Y == 1).all()


@pytest.mark.parametrize("method", METHODS)
def test_events_act_in_written_order_and_before_switches(method):
    fill = {"at": 2, "to": "A", "count": 9}
    empty = {"at": 2, "from": "A", "to": "B", "share": 1}
    switches = {"seen": {"on": "A > 0"}}
    for events, expected in (({"fill": fill, "empty": empty}, [0, 9, 0]), ({"empty": empty, "fill": fill}, [9, 0, 1])):
        series = days(model(method, {"A": 0, "B": 0}, events=events, switches=switches, days=3))
        assert series.loc[2, ["A", "B", "seen"]].tolist() == expected


@pytest.mark.parametrize("method", METHODS)
def test_stop_when_waits_for_imports(method):
    events = {"imports": {"at": [5, 80], "to": "I", "count": 3}, "too_late": {"at": 900, "to": "I", "count": 1}}
    ends = {"end": "last(t)", "cases": "total(imports)"}
    table = model(method, {"I": 0}, {"recovery": flow("I", None, "I")}, ends, 500, events=events, stop_when="I < 0.5")
    found = outcomes(table, 50)
    assert (found.cases == 6).all()
    assert found.end.between(80, 100).all()


def test_events_that_set_each_other_off_for_ever_fail():
    events = {"up": {"when": "X == 0", "set": {"X": 1}}, "down": {"when": "X == 1", "set": {"X": 0}}}
    with pytest.raises(RunError, match="up, down have set one another off"):
        outcomes(model("exact", {"X": 0}, events=events), 1)


def test_a_share_that_follows_the_state_is_checked_in_the_run():
    events = {"campaign": {"at": 4, "from": "X", "share": "X / 4"}}
    with pytest.raises(RunError, match=r"on day 4, the event campaign has 1\.5 as its share"):
        outcomes(model("ode", {"X": 6}, events=events), 1)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"to": "X", "count": 1}, "give it one of `at` and `when`"),
        ({"at": -1, "to": "X", "count": 1}, "at: it comes to -1, and must be 0 or more"),
        ({"at": "2030-01-01", "to": "X", "count": 1}, "the model has no start"),
        ({"at": 1, "every": 0, "to": "X", "count": 1}, "every: it comes to 0"),
        ({"at": 1, "to": "X", "count": -1}, "count: it comes to -1"),
        ({"at": 1, "from": "X", "share": 80}, "share: it comes to 80, and must be from 0 to 1"),
        ({"at": 1, "to": "X", "share": 0.5}, "a share of whom"),
        ({"at": "X", "to": "X", "count": 1}, "only parameters can stand here"),
        ({"at": 1, "set": {"Y": 1}}, "there is no such compartment"),
    ],
)
def test_a_wrong_event_is_refused(event, message):
    with pytest.raises(InputError, match=r"\[model.events\] e\b") as error:
        simulation(model("exact", {"X": 1}, events={"e": event}))
    assert message in str(error.value)
