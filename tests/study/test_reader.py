import pytest

from hpcepi import InputError
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.support import cli, write


def read(text, **pinned):
    return read_study(write("study.toml", f'model = "seiqrd"\n{text}'), Overrides(parameters=pinned))


def test_a_range_includes_its_stop_in_exact_decimals():
    points = read("[sweep]\nbeta = { start = 0.1, stop = 0.7, step = 0.1 }").points
    assert points.varied == {"beta": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]}


CASES = '[sweep]\nbeta = [1, 2]\n[[cases]]\nname = "town"\n[[cases]]\nname = "city"\npopulation = 2e5\n'


def test_cases_are_crossed_with_the_sweep_and_fall_back_on_parameters():
    points = read("[parameters]\npopulation = 900\nbeta = 9\n" + CASES).points
    assert points.cases == ["town", "town", "city", "city"]
    assert points.varied == {"population": [900, 900, 200_000, 200_000], "beta": [1, 2, 1, 2]}


def test_set_fixes_a_varied_name():
    points = read(CASES, beta="0.3", population="1e3").points
    assert len(points) == 2
    assert points.varied == {}
    assert points.fixed["beta"] == 0.3
    assert points.fixed["population"] == 1000


def test_a_stream_comes_from_the_values_that_are_not_defaults():
    alone = read("[parameters]\nquarantine = 1\nbeta = 0.5\nvaccination = -0.0")
    in_grid = read("[sweep]\nvaccination = [0.1, 0]\nquarantine = [0.5, 1.0]")
    with_same_stream = [point for point in range(4) if in_grid.stream_key(point) == alone.stream_key(0)]
    assert with_same_stream == [3]
    assert read("seed = 2").stream_key(0) != read("seed = 3").stream_key(0)


def test_common_random_numbers_leave_the_point_out():
    study = read("common_random_numbers = true\n[sweep]\nbeta = [1, 2]")
    assert study.stream_key(0) == study.stream_key(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sweep]\nquarantin = [0]", "[sweep] quarantin: seiqrd has no such parameter. Did you mean quarantine?"),
        ("replicate = 5", "replicate: no such key. Did you mean replicates?"),
        ("replicates = 0", "replicates: must be at least 1, not 0."),
        ("replicates = 2.5", "replicates: expected a whole number, not 2.5."),
        ("replicates = 1e12", "replicates: must be at most 100,000,000"),
        ("seed = true", "seed: expected a number, not true."),
        ("seed = 1\nSeed = 2", "Seed: seed is given twice."),
        ("common_random_numbers = 3", "common_random_numbers: expected true or false"),
        ("parameters = 3", "[parameters]: expected a table"),
        ("[parameters]\ndeath = 1.5", "[parameters] death: must be at most 1, not 1.5."),
        ("[parameters]\nbeta = nan", "[parameters] beta: expected a finite number"),
        ("[parameters]\nbeta = [1, 2]", "[parameters] beta: expected a number, not a list."),
        ("[parameters]\nbeta = 0,5", "Use a decimal point"),
        ("[parameters]\nperiods = published", "Put text and expressions in quotes."),
        ('[parameters]\nperiods = "publish"', "Did you mean published?"),
        ("[parameters]\nlatent_days = 0.5", "latent_days must be at least 1"),
        ("[sweep]\ninitial_infectious = [1, 30000]", "point 1 (initial_infectious=30000): initial_infectious exceeds"),
        ("[sweep]\nbeta = []", "[sweep] beta: expected a list"),
        ("[sweep]\nbeta = 0.5", "[sweep] beta: expected a list"),
        ("[sweep]\nbeta = [1, 1.0]", "[sweep] beta: 1 is listed twice."),
        ("[sweep]\nbeta = { start = 0, stop = 1 }", "[sweep] beta step: this key is required."),
        ("[sweep]\nbeta = { start = 0, stop = 1, step = 0 }", "[sweep] beta step: 0 never leads from 0 to 1."),
        ('[sweep]\nbeta = [1]\n[[cases]]\nname = "a"\nbeta = 2', "[sweep] beta: [[cases]] varies it too."),
        ('[[cases]]\nname = "a"\n[[cases]]\nname = "a"', "[[cases]] number 2: name:"),
        ('[cases]\nname = "a"', "with two brackets"),
        ("[record]\ndays = [-1]", "[record] days: must be at least 0"),
        ('reference = "absent.csv"', "reference: absent.csv: cannot read it"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(text, message, tmp_path):
    write("study.toml", f'model = "seiqrd"\n{text}')
    error = cli("run", "study.toml", status=2).stderr
    assert error.startswith("hpcepi: study.toml: ")
    assert message in error
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


@pytest.mark.parametrize("step", ["1e-4", "1e-12", "1e-300"])
def test_a_huge_sweep_is_refused_without_being_spelled_out(step):
    span = f"{{ start = 0, stop = 1, step = {step} }}"
    with pytest.raises(InputError, match="the limit is 1,000,000"):
        read(f"[sweep]\nbeta = {span}\ndeath = {span}\nquarantine = {span}")


def test_an_unknown_study_gets_a_suggestion():
    assert "Did you mean seiqrd?" in cli("run", "seirqd", status=2).stderr
