import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcepi
from hpcepi.study.reader import read_study
from hpcepi.study.warnings import study_warnings
from hpcepi.study.written import Overrides
from tests.support import assert_mean, cli, outcomes, table, warnings_of, write

# One person, who leaves at the rate k. At k = 0.1 a share exp(-1) of the runs is still going on day 10.
LEAVING = """replicates = 400
sweep = { k = [5, 0.1] }

[model]
method = "exact"
days = 10
stop_when = "X < 0.5"
compartments = { X = 1 }
flows = { leaving = { from = "X", rate = "k * X" } }
outcomes = { duration = "first(X < 0.5)", left = "last(X) < 0.5" }
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    for replicates in (150, 400):
        hpcepi.run(write(folder / "s.toml", LEAVING), folder / "out", replicates=replicates)
    return folder


@pytest.fixture(autouse=True)
def copied(home, tmp_path):
    shutil.copytree(home, tmp_path, dirs_exist_ok=True)


def as_printed(warnings):
    return [f"warning: {text}" for text in warnings]


def test_every_command_gives_the_same_warnings_with_the_true_counts(capsys):
    left = hpcepi.load("out").raw({"point": 1}).left
    assert_mean(left, 1 - np.exp(-1))
    found = warnings_of("run", "s.toml", "-o", "fresh")
    cut_off, partial_mean = found
    assert f"still going on day 10, with stop_when false: {(left == 0).sum()} of 400 at point 1 (k=0.1)." in cut_off
    assert (
        f"duration rests on only the runs in which it happened: {left.sum():.0f} of 400 at point 1 (k=0.1)."
        in partial_mean
    )
    assert "Raise days" in cut_off
    for command in ("run out", "status out", "table out", "table out/results.h5", "gather out --compact"):
        assert warnings_of(*command.split()) == found
    status = json.loads(cli("status", "out", "--json").stdout)
    assert as_printed(status["warnings"]) == found

    Path("out/results.h5").unlink()
    assert warnings_of("status", "out") == found  # from the shards
    for call in (lambda: hpcepi.run("s.toml", "out", quiet=True), lambda: hpcepi.load("out")):
        capsys.readouterr()
        results = call()
        assert as_printed(results.warnings) == found
        assert capsys.readouterr().err.splitlines() == found


def test_check_warns_from_its_trial():
    cut_off, partial_mean = warnings_of("check", "s.toml")
    assert re.match(r"warning: in a short trial, runs were still going on day 10.* at point 1 \(k=0.1\)", cut_off)
    assert "the mean of duration rests" in partial_mean


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--where point=0", []),
        ("--where outcome=left", ["runs were"]),
        ("--where left=1", ["runs were"]),
        ("--survival duration", ["runs were"]),
        ("--histogram duration", ["runs were", "the mean "]),
        ("--difference 1 0", ["runs were", "the mean "]),
    ],
)
def test_a_table_warns_of_what_it_shows(options, expected):
    found = warnings_of("table", "out", *options.split())
    for warning, beginning in zip(found, as_printed(expected), strict=True):
        assert warning.startswith(beginning)


def test_partial_results_count_only_the_runs_that_are_there():
    largest_shard = max(Path("out/shards").iterdir(), key=lambda path: path.stat().st_size)
    largest_shard.unlink()
    Path("out/results.h5").unlink()
    cli("gather", "out", "--partial")
    runs = table("out", "--where", "point=1", "--where", "outcome=left").n[0]
    partial, cut_off, partial_mean = warnings_of("table", "out")
    assert "is partial" in partial
    assert f"of {runs} at point 1 (k=0.1)." in cut_off
    assert f"of {runs} at point 1 (k=0.1)." in partial_mean
    with pytest.warns(UserWarning, match="is partial"):
        hpcepi.load("out")


@pytest.mark.parametrize("method", ["binomial", "ode"])
def test_the_other_methods_know_of_cut_off_runs(method):
    study = write("s.toml", LEAVING.replace("exact", method).replace("0.1]", "0.01]"))
    cut_off = warnings_of("run", study)[0]
    assert re.search(r"still going on day 10.*false: \d+ of \d+ at point 1 \(k=0.01\)\.", cut_off)


@pytest.mark.parametrize(
    "changes",
    [
        [("days = 10", "days = 500")],
        [
            ('"X < 0.5"\nc', '"X < 0.5 or t >= 10"\nc'),
            ('"first(X < 0.5)"', '"first(X < 0.5) if max(X < 0.5) else last(t)"'),
        ],
        [('stop_when = "X < 0.5"', ""), ('"first(X < 0.5)"', '"first(X > 9)"')],
    ],
    ids=["later", "with a value for every run", "never happens"],
)
def test_a_sound_study_gets_none(changes):
    text = LEAVING
    for old, new in changes:
        text = text.replace(old, new)
    assert warnings_of("check", write("s.toml", text)) == warnings_of("run", "s.toml") == []


def test_an_unused_parameter_is_warned_of_by_every_command():
    study = write("s.toml", LEAVING.replace("k = [5, 0.1]", "k = [5], R0 = [1, 2]") + "[parameters]\nR0 = 1")
    (warning,) = warnings_of("check", study)
    assert "R0 is swept but used by nothing" in warning
    assert "point 0 (k=5 R0=1), point 1 (k=5 R0=2)" in warning
    for command in ("run s.toml", "status results/s", "table results/s"):
        assert warnings_of(*command.split()) == [warning]


def unused(study):
    found = study_warnings(read_study(study, Overrides()))
    return [re.match(r"the parameter (\w+)", warning)[1] for warning in found]


@pytest.mark.parametrize(
    ("study", "names"),
    [
        ({"model": "queue", "sweep": {"target": [0.5, 0.9]}, "parameters": {"lock_at": 0.1}}, ["target", "lock_at"]),
        ({"model": "queue", "sweep": {"target": [0.5, 0.9], "policy": ["none", "target"]}}, []),
        ({"model": "seihrd", "sweep": {"nu": [1, 2]}}, ["nu"]),
        ({"model": "seihrd", "sweep": {"nu": [1, 2], "sigma": [0, 0.1]}}, []),
    ],
)
def test_parameters_of_a_built_in_model_that_act_at_no_point(study, names):
    assert unused(study) == names


@pytest.mark.parametrize(
    ("body", "names"),
    [
        ("batch.outcomes[:] = shared.a", ["b"]),
        ("helper(batch, shared)", ["a"]),
        ("pass\n\n    def prepare(self, p, tables):\n        return p['a']", ["b"]),
        ("batch.outcomes[:] = shared.a + shared['b']", []),
        ("batch.outcomes[:] = sum(shared.tolist())", []),
        ("print(shared)", []),
        ("pass\n\n    def prepare(self, p, tables):\n        return p", []),
    ],
)
def test_parameters_that_a_python_model_surely_never_reads(body, names):
    head = "import hpcepi\n\ndef helper(batch, q):\n    batch.outcomes[:] = q.b\n\nclass M(hpcepi.Model):\n"
    head += "    parameters = {'a': hpcepi.Parameter(1), 'b': hpcepi.Parameter(2)}\n    outcomes = ['x']\n\n"
    write("m.py", f"{head}    def simulate(self, shared, batch):\n        {body}\n")
    assert unused({"model": "m.py:M"}) == names


def recovering(rate, method="exact"):
    flows = {"infection": {"from": "S", "to": "I", "rate": "S * I / 900"}, "recovery": {"from": "I", "rate": rate}}
    return {"method": method, "days": 200, "compartments": {"S": 9, "I": 1}, "flows": flows}


@pytest.mark.parametrize(
    ("rate", "method", "meant"),
    [("1 / 5", "exact", "I / 5"), ("gamma", "ode", "gamma * I"), ("gamma + 0.1", "binomial", "(gamma + 0.1) * I")],
)
def test_a_rate_for_one_person_is_questioned_before_and_during_the_run(rate, method, meant):
    model = recovering(rate, method)
    parameters = {"gamma": 0.2} if "gamma" in rate else {}
    study = read_study({"model": model, "parameters": parameters}, Overrides())
    (warning,) = study_warnings(study)
    with pytest.raises(hpcepi.RunError) as caught:
        outcomes(model, 50, gamma=0.2)
    for message in (warning, str(caught.value)):
        assert f'Did you mean "{meant}"?' in message
        assert "else 0" not in message
        assert "Lower step" not in message


@pytest.mark.parametrize(
    ("source", "destination", "rate", "is_questioned"),
    [
        ("I", "V", "nu", True),
        ("S", "V", "nu * alarm", True),
        ("S", "V", "nu if t > 20 else 0", True),
        ("S", "E", "0.5 * I / N", True),
        ("S", "V", "100 * alarm", False),
        ("S", "V", "nu * N", False),
        ("S", "E", "nu", False),
        ("S", "I", "nu", False),
        ("S", "V", "nu * (S >= 1)", False),
    ],
)
def test_a_rate_for_one_person_beside_other_exits(source, destination, rate, is_questioned):
    flows = {
        "infection": {"from": "S", "to": "E", "rate": "nu * S * I / N"},
        "onset": {"from": "E", "to": "I", "stay": 3},
        "recovery": {"from": "I", "rate": "I / 5"},
        "doubtful": {"from": source, "to": destination, "rate": rate},
    }
    model = {"days": 9, "compartments": {"S": "N", "E": 0, "I": 1, "V": 0}, "flows": flows}
    model["switches"] = {"alarm": {"on": "I > 9"}}
    study = read_study({"model": model, "parameters": {"N": 1000, "nu": 0.01}}, Overrides())
    assert len(study_warnings(study)) == (1 if is_questioned else 0)


def test_a_percent_sign_in_an_expression_is_explained():
    (warning,) = study_warnings(read_study({"model": recovering("I * (t > 1% - 0.005)")}, Overrides()))
    assert "Write 0.05 for 5%" in warning
    with pytest.raises(hpcepi.InputError, match=r"Write 0\.05 for 5%"):
        read_study({"model": recovering("I * 5%")}, Overrides())
    assert study_warnings(read_study({"model": recovering("I * (t % 7 < 5)")}, Overrides())) == []


def test_fixed_numbers_of_people_are_not_questioned_where_they_make_sense():
    model = recovering("3 if I >= 1 else 0")
    model["flows"]["seeding"] = {"from": "S", "to": "I", "rate": 0.1}
    assert study_warnings(read_study({"model": model}, Overrides())) == []
