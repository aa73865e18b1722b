"""Derived parameters and values, against the same models written out in full."""

import numpy as np
import pytest

import hpcepi
from hpcepi.models.toml.parse.description import METHODS
from tests.support import cli, days, outcomes, table, warnings_of, write

STUDY = """
replicates = 30
common_random_numbers = true
record = { trajectories = 2 }

[model]
days = 40
compartments = { S = 490, I = 10, R = 0 }
outcomes = { size = "last(R)", used = "beta" }

[model.values]
force = "beta * I / N"
N = "S + I + R"

[model.flows]
infection = { from = "S", to = "I", rate = "force * S" }
recovery = { from = "I", to = "R", rate = "gamma * I" }

[parameters]
beta = "R0 * gamma"
gamma = "1/4"
R0 = 2
"""


def run(text, folder="out", **options):
    return hpcepi.run(write(f"{folder}.toml", text), folder, workers=1, quiet=True, **options)


@pytest.mark.parametrize("method", METHODS)
def test_values_give_the_bits_of_the_expressions_that_they_stand_for(method):
    values = {"force": "k * season * I / N", "N": "S + I + R", "season": "1 + cos(t / 5) / 3", "seeds": "round(n0 * 3)"}
    values |= {"share": "I / N", "at_first": "round(30 * season)"}

    def model(names, **more):
        flows = {
            "infection": {"from": "S", "to": "I", "rate": "{force} * S".format(**names)},
            "recovery": {"from": "I", "to": "R", "stay": {"mean": "3 + {share} + locked".format(**names), "shape": 2}},
        }
        watched = {"top": "max({force})", "end": "last({share})", "each": "total(infection) / {seeds}"}
        return {
            "method": method,
            "days": "10 * {seeds}".format(**names),
            "step": 0.25,
            "stop_when": "{share} > 0.3".format(**names),
            "compartments": {"S": 500, "I": names["seeds"], "R": names["at_first"]},
            "flows": flows,
            "switches": {"locked": {"on": "{share} > 0.1".format(**names)}},
            "noise": {"k": {"sigma": 0.2}},
            "outcomes": {name: text.format(**names) for name, text in watched.items()},
        } | more

    season, N = "(1 + cos(t / 5) / 3)", "(S + I + R)"
    in_full = model(
        {"force": f"(k * {season} * I / {N})", "share": f"(I / {N})", "seeds": "round(n0 * 3)", "at_first": "40"}
    )
    named = model({name: name for name in values}, values=values)
    assert outcomes(named, 40, k=0.7, n0=2).equals(outcomes(in_full, 40, k=0.7, n0=2))

    series = days(named, k=0.7, n0=2)
    expected = days(in_full, k=0.7, n0=2)
    assert series[expected.columns].equals(expected)
    assert (series.N == series.S + series.I + series.R).all()
    assert (series.seeds == 6).all()
    whole_days = series[:-1]  # the last may have stopped early
    np.testing.assert_allclose(whole_days.season, 1 + np.cos(whole_days.index / 5) / 3)
    np.testing.assert_allclose(series.force, series.k * series.season * series.I / series.N)


def test_under_exact_a_value_of_the_time_is_followed_within_the_day():
    model = {"days": 1, "step": 0.25, "compartments": {"X": 0}, "values": {"early": "t < 0.25"}}
    arrived = outcomes(model | {"flows": {"arrival": {"to": "X", "rate": "4000 * early"}}}, 1).last_X[0]
    assert abs(arrived - 1000) < 4 * 1000**0.5


def test_a_derived_parameter_follows_a_sweep_and_yields_to_given_values():
    swept = run("sweep = { R0 = [1, 3] }" + STUDY)
    assert swept.warnings == []
    assert swept.raw().groupby("R0").used.first().to_dict() == {1: 0.25, 3: 0.75}
    direct = run("sweep = { beta = [0.25, 0.75] }" + STUDY, "direct")
    assert direct.raw()["size"].equals(swept.raw()["size"])
    assert "the parameter R0 = 2 is used by nothing" in direct.warnings[0]

    cli("run", write("set.toml", STUDY), "-o", "set", "--set", "beta=0.75")
    assert table("set", "--raw")["size"].tolist() == swept.raw({"R0": 3})["size"].tolist()


def test_arithmetic_on_numbers_is_that_number_and_derived_parameters_choose_no_streams():
    own_streams = STUDY.replace("common_random_numbers = true", "")
    expected = run(own_streams).raw()
    assert run(own_streams.replace('"1/4"', "0.25"), "number").raw().equals(expected)
    assert run(own_streams.replace('"R0 * gamma"', '"half"\nhalf = "R0 * gamma"'), "chain").raw().equals(expected)


def test_a_study_and_its_model_file_replace_each_others_expressions():
    write("sir.toml", STUDY)

    def used(parameters):
        study = f'model = "sir.toml"\nreplicates = 1\n[parameters]\n{parameters}'
        return run(study, overwrite=True).raw().used[0]

    assert used("") == 0.5
    assert used("beta = 0.125") == 0.125
    assert used('gamma = "1 / stay"\nstay = 8') == 0.25
    assert used('beta = "R0 + gamma"') == 2.25


def test_a_derived_parameter_may_be_noisy():
    noisy = STUDY.replace("[model.values]", "noise = { beta = { sigma = 0.3 } }\n[model.values]")
    expected = run(noisy.replace('"R0 * gamma"', "0.5").replace("R0 = 2", ""), "given").trajectories()
    assert run(noisy).trajectories().equals(expected)
    assert expected.beta.nunique() > 50


def test_reordering_them_is_no_edit_but_changing_one_is():
    run(STUDY)
    first, second = 'force = "beta * I / N"\n', 'N = "S + I + R"\n'
    grown = run(STUDY.replace(first + second, second + first), replicates=40)
    fresh = run(STUDY, "fresh", replicates=40)
    assert grown.raw().equals(fresh.raw())
    assert grown.trajectories().equals(fresh.trajectories())
    for old, new, part in [("R0 * gamma", "R0 / gamma", "derived parameters"), ("S + I + R", "S + I", "values")]:
        with pytest.raises(hpcepi.InputError, match=f"edited in its {part}"):
            run(STUDY.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("R0 = 2", 'R0 = "beta / gamma"', "[parameters] R0: it is defined in a circle: R0 uses beta, which uses R0."),
        ("S + I + R", "S + N", "[model.values] N: it is defined in a circle: N uses N."),
        ("R0 * gamma", "R0 * gama", "[parameters] beta: gama: there is no such name. Did you mean gamma?"),
        ("R0 * gamma", "R0 / N", "[parameters] beta: N is a value"),
        (
            "R0 * gamma",
            "R0 * t",
            "t is the time, and only parameters can stand here. Move the line under [model.values]",
        ),
        ("R0 * gamma", "R0 / (gamma - 0.25)", "[parameters] beta: it comes to inf, and must be a finite number."),
        ("days = 40", "days = 40\nnoise = { R0 = { sigma = 1 } }", "[parameters] beta: R0 is noisy"),
        ('"1/4"', '"1/0"', "[parameters] gamma: it comes to inf"),
        ('"1/4"', '"0,25"', "Use a decimal point"),
        ('"1/4"', '"2020-03-01"', '[parameters] gamma: expected a number, not "2020-03-01"'),
        ("S = 490", 'S = "N - 10"', "[model.compartments] S: N is a value that follows the state, and only parameters"),
        ('used = "beta"', 'used = "force"', "force is a value that follows the state, and changes during a run"),
        ("S + I + R", "S + infection", "[model.values] N: infection is a flow"),
        ('N = "S', 'R0 = 3\nN = "S', "[parameters] R0: a value has this name too."),
        ("replicates = 30", 'cases = [{ name = "a" }, { name = "b", beta = 1 }]', "only some points give it a value"),
    ],
)
def test_mistakes_are_named_before_the_run(old, new, message):
    assert message in cli("check", write("study.toml", STUDY.replace(old, new)), status=2).stderr


def test_warnings_see_through_them():
    assert warnings_of("check", write("study.toml", STUDY)) == []

    idle = STUDY.replace("R0 = 2", 'R0 = 2\nstay = 4\nrate = "1 / stay"')
    first, second = warnings_of("check", write("study.toml", idle))
    assert "the derived parameter rate is used by nothing" in first
    assert "stay = 4 is used by nothing at any point: it appears only in rate" in second

    for_one = STUDY.replace('"force * S"', '"force"').replace('N = "S + I + R"', "N = 500").replace("490", '"N - 10"')
    assert 'Did you mean "force * S"?' in warnings_of("check", write("study.toml", for_one))[0]
