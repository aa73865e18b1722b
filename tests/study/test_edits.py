"""An edit that cannot change a number is accepted, and any other is refused."""

import shutil
from pathlib import Path

import pytest

import hpcepi
from tests.support import ROOT, cli, files_in, write

STUDY = """replicates = 6
cases = [{ name = "only" }]
record = { days = [2], trajectories = 2 }

[model]
days = 30
compartments = { S = 49, I = 1, R = 0 }
outcomes = { size = "last(R)", peak = "max(I)" }

[model.flows]
infection = { from = "S", to = "I", rate = "beta * S * I / 50" }
recovery = { from = "I", to = "R", rate = "I / 4" }

[parameters]
beta = 0.6
"""
BRANCHING = (ROOT / "jobs/branching.py").read_text()
PYTHON_STUDY = {"model": "branching.py:Branching", "replicates": 6}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    hpcepi.run(write(folder / "s.toml", STUDY), folder / "out", workers=1)
    hpcepi.run(folder / "s.toml", folder / "longer", replicates=9, workers=1)
    model = write(folder / "branching.py", BRANCHING)
    hpcepi.run(PYTHON_STUDY | {"model": f"{model}:Branching"}, folder / "python", workers=1)
    return folder


@pytest.fixture(autouse=True)
def copied(home, tmp_path):
    shutil.copytree(home, tmp_path, dirs_exist_ok=True)


def edited(text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def run_as_study(text, folder="out", status=0):
    """Run this text as a study file into the folder, and return the messages."""
    return cli("run", write("s.toml", text), "-o", folder, status=status).stderr


REORDERED_COMPARTMENTS = ("S = 49, I = 1, R = 0", "R = 0, S = 49, I = 1")
HARMLESS = [
    ("beta * S * I / 50", " beta*S*I/5e1"),
    ("I / 4", "(I / 4.0)"),
    ('from = "S", to = "I"', 'to = "I", from = { S = 1 }'),
    (
        "days = 30",
        'method = "exact"  # the default\nmax_events = 2e9\nunits = { beta = "per day", I = "cows" }\nDays = "30"',
    ),
    REORDERED_COMPARTMENTS,
    ('size = "last(R)", peak = "max(I)"', 'peak = "max(I)", size = "last(R)"'),
    ('"only"', '"renamed"'),
]


@pytest.mark.parametrize("change", HARMLESS)
def test_a_harmless_edit_keeps_every_run(change):
    before = files_in("out/shards")
    assert "Nothing was left to run" in run_as_study(edited(STUDY, change))
    assert files_in("out/shards") == before


def test_runs_added_after_harmless_edits_are_those_of_the_first_file():
    write("s.toml", edited(STUDY, *HARMLESS))
    results = hpcepi.run("s.toml", "out", replicates=9)
    expected = hpcepi.load("longer")
    for frame in (lambda found: found.raw(), lambda found: found.raw(day=2), lambda found: found.trajectories()):
        assert frame(results).drop(columns="case").equals(frame(expected).drop(columns="case"))
    assert results.points.case.tolist() == ["renamed"]
    assert results.dataset("I", day=2).I.unit == "cows"
    assert "Nothing was left to run" in cli("run", "out").stderr


def test_a_model_may_move_to_a_file_of_its_own():
    head, _, model = STUDY.partition("[model]")
    write("sir.toml", f"[model]{model}")
    assert "Nothing was left to run" in run_as_study(f'model = "sir.toml"\n{head}')


@pytest.mark.parametrize(
    ("change", "key"),
    [
        (("I / 4", "I / 4.1"), "flows"),
        (("beta * S * I / 50", "beta * I * S / 50"), "flows"),  # it may round otherwise
        (("days = 30", "days = 31"), "days"),
        (("S = 49, I = 1", "S = 48, I = 2"), "compartments"),
        (('"max(I)"', '"max(R)"'), "outcomes"),
        (("days = 30", "days = 30\nmax_events = 5"), "max_events"),
        (("beta = 0.6", "beta = 0.6\nidle = 1"), "parameters"),  # every parameter feeds the streams
    ],
)
def test_any_other_edit_is_refused_by_its_key(change, key):
    assert f"edited in its {key}" in run_as_study(edited(STUDY, change), status=2)


def test_the_order_of_flows_matters_and_under_binomial_that_of_compartments():
    first, second = (line for line in STUDY.splitlines() if "rate =" in line)
    swapped = edited(STUDY, (f"{first}\n{second}", f"{second}\n{first}"))
    assert "edited in its flows" in run_as_study(swapped, status=2)
    stepped = edited(STUDY, ("days = 30", 'days = 30\nmethod = "binomial"'))
    run_as_study(stepped, "stepped")
    reordered = edited(stepped, REORDERED_COMPARTMENTS)
    assert "edited in its compartments" in run_as_study(reordered, "stepped", status=2)


def test_a_python_model_may_change_its_words_and_units():
    changes = [
        ("An outbreak in", "Cases in"),
        ("    parameters = {", '    """A docstring."""\n\n    parameters = {'),
        ('"mean offspring of a case", min=0', 'about="R", min=0, unit="cases"'),
        ('"size": "people"', '"size": "cows"'),
    ]
    write("branching.py", edited(BRANCHING, *changes))
    results = hpcepi.run(PYTHON_STUDY, "python", replicates=7)
    assert results.dataset("size")["size"].unit == "cows"
    assert len(list(Path("python/shards").iterdir())) == 2
    assert "A docstring." in Path("python/model/branching.py").read_text()

    write("branching.py", edited(BRANCHING, ("Parameter(2.0", "Parameter(2.5")))
    with pytest.raises(hpcepi.InputError, match=r"branching\.py has been edited"):
        hpcepi.run(PYTHON_STUDY, "python")
