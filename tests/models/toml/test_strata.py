import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import fixed_point

from hpcepi.errors import InputError, RunError
from hpcepi.models.toml.parse.description import METHODS
from tests.models.support import flow, model
from tests.support import assert_mean, assert_same_mean, days, outcomes, simulation

AGES = ["child", "adult", "old"]
TOWNS = ["north", "south"]
PEOPLE = np.array([[300, 200], [500, 0], [150, 90]])
CONTACTS = np.array([[5, 2, 0], [1.5, 4, 1], [0.2, 2, 3]])
TRAVEL = np.array([[9, 0.02], [0.05, 0]])
DATA = {
    "strata": {"age": AGES, "town": TOWNS},
    "inputs": {
        "x": {"over": ["age", "town"], "values": PEOPLE.tolist()},
        "turned": {"over": ["town", "age"], "values": PEOPLE.T.tolist()},
        "v": {"over": ["age"], "values": [1, 2, 4]},
        "M": {"over": ["age", "age"], "values": CONTACTS.tolist()},
        "K": {"over": ["age", "age"], "values": [[0, 0, "p"], [1, 0, 0], [0, 0, 0]]},
        "W": {"over": ["town", "town"], "values": TRAVEL.tolist()},
    },
}
V = np.array([1, 2, 4])
K = np.array([[0, 0, 7], [1, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("x * v + turned", PEOPLE * V[:, None] + PEOPLE),
        ("sum(x)", PEOPLE.sum()),
        ("sum(x, age)", PEOPLE.sum(axis=0)),
        ("sum(x, town, age)", PEOPLE.sum()),
        ("x[age = 'old']", PEOPLE[2]),
        ("x[town = 'south', age = 'child']", 200),
        ("(age == 'adult') + 10 * index(age) + 100 * (age != 'old')", [100, 111, 20]),
        ("each(p)", np.full(6, 7)),
        ("M @ x", CONTACTS @ PEOPLE),
        ("x @ M", CONTACTS.T @ PEOPLE),
        ("W @ x", PEOPLE @ TRAVEL.T),
        ("M @ (x @ W)", CONTACTS @ PEOPLE @ TRAVEL),
        ("M @ 1", CONTACTS.sum(axis=1)),
        ("1 @ M", CONTACTS.sum(axis=0)),
        ("(M / v) @ v", (CONTACTS / V[:, None]) @ V),
        ("(M + 0.5 * K) @ v", (CONTACTS + 0.5 * K) @ V),
        ("(M * K + 1) @ v", (CONTACTS * K + 1) @ V),
        ("exp(M) @ v", np.exp(CONTACTS) @ V),
        ("(M * (1 + index(town))) @ x", CONTACTS @ PEOPLE * [1, 2]),
        ("sum(M)", CONTACTS.sum()),
        ("max(x, 160) % 7 + sin(v)", np.maximum(PEOPLE, 160) % 7 + np.sin(V)[:, None]),
        ("x if town == 'north' else v", np.stack([PEOPLE[:, 0], V], axis=1)),
    ],
)
@pytest.mark.parametrize("runs", [1, 16])
def test_expressions_over_strata_mean_what_they_do_in_numpy(expression, expected, runs):
    table = model("ode", {"X": f"each(abs(sum({expression})))"}, {"idle": flow(None, "X", "0")}, **DATA)
    found = outcomes(table | {"outcomes": {"y": expression, "size": "last(sum(X))"}}, runs, p=7)
    np.testing.assert_allclose(found.iloc[-1, :-1], np.ravel(expected), rtol=1e-14)
    assert found["size"].iloc[-1] == pytest.approx(6 * abs(np.sum(expected)))


def stratified(method):
    flows = {
        "infection": flow("S", "I", "0.08 * (M @ (I / (S + I + R))) * S"),
        "recovery": {"from": "I", "to": "R", "stay": {"mean": "3 + index(age)", "shape": 2}},
    }
    moves = {"travel": {"across": "town", "rate": "W", "only": ["S", "R"]}}
    people = {"S": "x", "I": "10 * (age == 'child') * (town == 'north')", "R": 0}
    return model(method, people, flows, {"R": "last(R)"}, 40, moves=moves, step=0.25, **DATA)


def written_out(method):
    people = {}
    flows = {}
    for a, age in enumerate(AGES):
        for t, town in enumerate(TOWNS):
            here, there = f"{age}_{town}", f"{age}_{TOWNS[1 - t]}"
            people |= {f"S{here}": int(PEOPLE[a, t]), f"I{here}": 10 * (a == t == 0), f"R{here}": 0}
            shares = [f"I{b}_{town} / max(S{b}_{town} + I{b}_{town} + R{b}_{town}, 1e-99)" for b in AGES]
            met = " + ".join(f"{contacts} * {share}" for contacts, share in zip(CONTACTS[a], shares, strict=True))
            flows[f"infection{here}"] = flow(f"S{here}", f"I{here}", f"0.08 * ({met}) * S{here}")
            flows[f"recovery{here}"] = {"from": f"I{here}", "to": f"R{here}", "stay": {"mean": 3 + a, "shape": 2}}
            for letter in "SR":
                flows[f"go{letter}{here}"] = flow(letter + here, letter + there, f"{TRAVEL[t, 1 - t]} * {letter}{here}")
    ends = {f"R{age}_{town}": f"last(R{age}_{town})" for age in AGES for town in TOWNS}
    return model(method, people, flows, ends, 40, step=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_a_stratified_model_agrees_with_the_same_written_out(method):
    runs = 1 if method == "ode" else 1500
    ours = outcomes(stratified(method), runs, p=0).to_numpy()
    theirs = outcomes(written_out(method), runs).to_numpy()
    if method == "ode":
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)
        return
    for cell, other in zip(ours.T, theirs.T, strict=True):
        assert_same_mean(cell, other)
        assert_same_mean((cell - cell.mean()) ** 2, (other - other.mean()) ** 2)
    assert_same_mean(
        (ours.sum(axis=1) - ours.sum(axis=1).mean()) ** 2, (theirs.sum(axis=1) - theirs.sum(axis=1).mean()) ** 2
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_final_size_by_age_solves_the_next_generation_equations(method):
    people = np.array([20_000, 30_000, 10_000])
    flows = {
        "infection": flow("S", "I", "0.1 * (M @ (I / N)) * S"),
        "recovery": {"from": "I", "stay": {"mean": 3, "shape": 2.5}},
    }
    inputs = {"N": {"over": ["age"], "values": people.tolist()}, "M": DATA["inputs"]["M"]}
    ends = {"attack": "1 - last(S) / N"}
    table = model(
        method, {"S": "N * 0.99", "I": "N * 0.01"}, flows, ends, 120, strata={"age": AGES}, inputs=inputs, step=0.01
    )
    expected = fixed_point(lambda z: 1 - 0.99 * np.exp(-0.3 * CONTACTS @ z), np.ones(3), method="iteration")
    found = outcomes(table, 16)
    for age, share in zip(AGES, expected, strict=True):
        assert_mean(found[f"attack[{age}]"], share, error=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_moves_keep_everybody_and_follow_the_matrix_exponential(method):
    moves = {"travel": {"across": "age", "rate": "M / 50"}, "uphill": {"along": "town", "rate": 0.03}}
    found = outcomes(model(method, {"X": "x"}, days=10, moves=moves, step=0.01, **DATA), 400, p=0)
    np.testing.assert_allclose(found.sum(axis="columns"), PEOPLE.sum())
    across = expm(10 * (CONTACTS - np.diag(CONTACTS.sum(axis=1))) / 50)
    along = expm(10 * np.array([[-0.03, 0.03], [0, 0]]))
    for cell, expected in zip(found, (across.T @ PEOPLE @ along).ravel(), strict=True):
        assert_mean(found[cell], expected, error=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stay", [{"exactly": 6}, {"mean": 6, "shape": 20}])
def test_people_move_in_the_stage_of_their_stay(method, stay):
    flows = {"onset": {"from": "E", "to": "I", "stay": stay}}
    ends = {"by_day_7": "at(sum(I), 7)", "moved": "sum(total(travel))"}
    table = model(method, {"E": "x", "I": 0}, flows, ends, 8, step=0.1, **DATA)
    resting, moving = (
        outcomes(table | {"moves": {"travel": {"across": "age", "rate": f"M * {speed}"}}}, 30, p=0)
        for speed in (0, 0.1)
    )
    assert (moving.moved > 1000).all()
    in_one_step = 0.03 * resting.by_day_7.mean() if method == "binomial" and "mean" in stay else 0  # nobody does both
    assert_mean(moving.by_day_7, resting.by_day_7.mean(), error=np.hypot(resting.by_day_7.sem(), 1e-6) + in_one_step)


@pytest.mark.parametrize("method", METHODS)
def test_a_school_year_moves_everybody_along(method):
    events = {"new_year": {"at": 2, "every": 2, "along": "age"}}
    table = model(method, {"X": "x"}, events=events, days=4, **DATA)
    point = simulation(table, record={"days": [1, 2, 4], "by": ["age"], "series": ["X"]}, p=0)
    assert point.run(0, 1).recorded[0].tolist() == [[500, 500, 240], [0, 500, 740], [0, 0, 1240]]


@pytest.mark.parametrize("method", METHODS)
def test_regions_lock_down_one_by_one(method):
    events = {"imports": {"at": 1, "every": 1, "to": "I", "count": "each(1 + 2 * index(town))"}}
    switches = {"closed": {"on": "sum(I, age) >= 18"}}
    table = model(method, {"I": 0}, outcomes={"day_closed": "first(closed)"}, events=events, switches=switches, **DATA)
    assert outcomes(table, 1, p=0).iloc[0].to_dict() == {"day_closed[north]": 6, "day_closed[south]": 2}


def test_series_are_totals_and_a_value_is_never_summed():
    table = stratified("ode") | {"values": {"N": "sum(S + I + R)", "share": "sum(I, town) / N", "near": "M / 2"}}
    totals = days(table, p=0)
    assert list(totals) == ["S", "I", "R", "infection", "recovery", "travel", "N"]
    point = simulation(table, record={"by": ["age"], "series": ["I", "share"], "trajectories": 1}, p=0)
    assert point.study.layout.series == [f"{name}[{age}]" for name in ("I", "share") for age in AGES]
    np.testing.assert_allclose(point.run(0, 1).trajectories[:, :3].sum(axis=1), totals.I)
    with pytest.raises(InputError, match=r"\[record\] series: share is over age. It may be a ratio"):
        simulation(table, record={"series": ["share"]}, p=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"compartments": {"X": 10}},
            '"each(10)" for so many in every cell, or say where they are, as in "10 * (age == ',
        ),
        ({"compartments": {"X": "v"}}, "`v` does not vary over town"),
        ({"flows": {"f": flow(None, "X", "5 if X > 0 else 0")}}, "[model.flows] f rate: `5` does not vary"),
        ({"events": {"e": {"at": 1, "to": "X", "count": 5}}}, "[model.events] e count: `5` does not vary"),
        ({"stop_when": "X == 0"}, "stop_when: it must be one number, but `X == 0` is over age × town"),
        ({"values": {"y": "W @ v"}}, "`W` is over town × town, and to its right, `v` is over age"),
        ({"values": {"y": "x @ v"}}, "One side must be a matrix"),
        ({"values": {"y": "M + W"}}, "`M` is over age × age and `W` is over town × town"),
        ({"values": {"y": "sum(v, town)"}}, "`v` is over age, so it has no town"),
        ({"values": {"y": "x[age = 'olde']"}}, 'age has no label "olde". Did you mean old?'),
        ({"values": {"y": "sum(x, region)"}}, "there is no stratum region"),
        ({"values": {"y": "age > 1"}}, "index(age)"),
        ({"outcomes": {"y": "M"}}, "it cannot be a matrix"),
        ({"moves": {"m": {"across": "town", "rate": 0.1}}}, "needs a matrix over town × town"),
        ({"moves": {"m": {"across": "town", "rate": "0 - W"}}}, "comes to -9 where town = 'north' to 'north'"),
        ({"compartments": {"X": "x / 4"}}, "it comes to 37.5 where age = 'old', town = 'north', and must be whole"),
        ({"strata": {"age": AGES, "town": TOWNS, "place": list(range(200_000))}}, "the limit is 1,000,000 cells"),
    ],
)
def test_errors_name_the_strata(changes, message):
    with pytest.raises(InputError) as error:
        simulation(model("exact", {"X": "x"}, {"f": flow("X", None, "X")}, **DATA) | changes, p=0)
    assert message in str(error.value)


@pytest.mark.parametrize("method", METHODS)
def test_a_failed_run_names_the_cell(method):
    table = model(method, {"X": "x"}, {"leak": flow(None, "X", "each(4 - t * (age == 'old') * index(town))")}, **DATA)
    with pytest.raises(RunError, match=r"on day 4(\.05)?, the flow leak .* where age = 'old', town = 'south'"):
        outcomes(table, 1, p=0)
