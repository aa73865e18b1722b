"""What a notebook needs: its own functions and classes as models, tables as points, and every answer from Results."""

import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import hpcepi
from hpcepi.models.simulators.loading import load_pickled, name_of_python
from hpcepi.models.simulators.notebooks import pickle_model
from tests.support import SMALL, cli, shell, table, write

CELLS = [
    """
import numpy as np, pandas as pd, hpcepi
import helper

weights = pd.Series({"a": 1.0, "b": 2.0})
names = {"x", "y", "z"}
own = np.random.default_rng()

def step(size):
    return helper.scale * size * weights["b"] * len(names)

def simulate(size=1):
    return {"y": step(size) + own.random(), "course": own.random(5)}
""",
    """
class Mine(hpcepi.Model):
    parameters = {"size": hpcepi.Parameter(1.0)}
    outcomes = ["y"]

    def simulate(self, shared, batch):
        fill(shared, batch)

@hpcepi.kernel
def fill(p, batch):
    for i in range(len(batch.streams)):
        batch.outcomes[i, 0] = p.size + hpcepi.rng.uniform(batch.streams[i])
""",
    """
points = pd.DataFrame({"size": [1, 2.5]}, index=["small", "large"])
results = hpcepi.run({"model": simulate, "points": points, "record": {"trajectories": 9}}, "out", replicates=REPLICATES)
hpcepi.run(model=Mine, points=points, output="class", replicates=REPLICATES)
results.plot("course", "small", "large")
""",
]


def run_notebook(cells, replicates):
    sources = [cell.replace("REPLICATES", str(replicates)) for cell in cells]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    return nbclient.NotebookClient(notebook, timeout=200).execute().cells[-1].outputs


def test_a_real_notebook_runs_its_own_models_and_goes_on_after_a_restart():
    write("helper.py", "scale = 10")
    outputs = run_notebook(CELLS, 40)
    assert outputs[-1].data["image/png"].startswith("iVBOR")
    assert "warning" not in str(outputs)
    assert "40 runs at 2 points on" in str(run_notebook(["import hpcepi", CELLS[1], "\n\n" + CELLS[0], CELLS[2]], 60))
    Path("helper.py").unlink()
    cli("run", "out", "--replicates", 70)
    raw = table("out", "--raw")
    assert (raw.y // 1).tolist() == [60] * 70 + [150] * 70
    assert raw.y.nunique() == 140
    assert (table("class", "--raw", "--where", "point=large").y - 2.5).between(0, 1).sum() == 60


def test_a_change_in_anything_that_a_function_uses_is_another_study():
    def make(factor):
        return lambda rng, k=1: {"y": factor[0] * k + rng.random()}

    first = hpcepi.run(make([2]), replicates=3)
    assert hpcepi.run(make([2]), replicates=3).path == first.path
    assert (hpcepi.run(make([3]), replicates=3).raw().y // 1).tolist() == [3] * 3
    with pytest.raises(hpcepi.InputError, match="model has been edited"):
        hpcepi.run(make([4]), first.path.parent, replicates=3)


def test_reading_the_annotations_of_a_class_does_not_make_it_another_study():
    class Plain:
        size = 2

    class Annotated:
        size: int = 3

    def simulate(rng):
        return {"y": Plain.size + Annotated.size + rng.random()}

    first = hpcepi.run(simulate, replicates=3)
    assert (Plain.__annotations__, Annotated.__annotations__) == ({}, {"size": int})
    assert hpcepi.run(simulate, replicates=3).path == first.path


def test_an_imported_function_is_the_one_in_its_file():
    write("sim.py", "def simulate(rng):\n    return {'y': rng.random()}")
    shell(sys.executable, "-c", "import hpcepi, sim; hpcepi.run(model=sim.simulate, output='out', replicates=5)")
    assert (
        "Nothing was left"
        in cli("run", write("s.toml", 'model = "sim.py:simulate"\nreplicates = 5'), "-o", "out").stderr
    )


def test_a_table_of_points_is_checked_like_a_file():
    with pytest.raises(hpcepi.InputError, match="line 3: beta: the cell is empty"):
        hpcepi.run(model="seiqrd", points=pd.DataFrame({"beta": [0.1, None], "death": [0, 0.1]}))
    exact = [0.1 + 0.2, 1.234, 1e-7]
    assert hpcepi.run(model="seiqrd", points=pd.DataFrame({"beta": exact}), replicates=1).points.beta.tolist() == exact


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("answers")
    hpcepi.run(write(home / "small.toml", SMALL), home / "out")
    return home / "out"


def test_results_give_what_the_commands_give(folder):
    results = hpcepi.load(folder)
    write("printed.csv", cli("sensitivity", folder, "infected").stdout)
    pd.testing.assert_frame_equal(results.sensitivity("infected"), pd.read_csv("printed.csv"))
    reference = pd.DataFrame(
        {"where": "point=0", "outcome": "major", "statistic": "mean", "value": [0.5, 9], "tolerance": 1}
    )
    reference.to_csv("r.csv", index=False)
    assert (
        results.compare(reference).verdict.tolist()
        == results.compare("r.csv").verdict.tolist()
        == ["agrees", "differs"]
    )
    assert results.report(2, against=3) == folder / "report.html"
    assert (folder / "figures/points-2-and-3-bands.png").exists()


def test_trajectories_come_as_xarray_and_from_the_command(folder):
    results = hpcepi.load(folder)
    days = results.trajectories()
    pd.testing.assert_frame_equal(table(folder, "--trajectories"), days, check_dtype=False)
    assert list(table(folder, "--trajectories", "--where", "outcome=I"))[-3:] == ["replicate", "day", "I"]
    dataset = results.trajectory_dataset()
    assert dataset.I.dims == ("quarantine", "vaccination", "replicate", "day")
    by_label = days.set_index(list(dataset.I.dims))
    assert dataset.I.to_series().dropna().to_dict() == by_label.I.to_dict()


def test_figures_hold_the_right_numbers_and_can_be_saved(folder):
    results = hpcepi.load(folder)
    assert results.plot().data["mean"].to_numpy() == pytest.approx(
        results.table({"outcome": "major"})["mean"], rel=1e-5
    )
    assert results.plot("infected", 2).data.runs.sum() == 300
    assert results.plot("infected", 2, 5).data.groupby("point").share.sum().to_numpy() == pytest.approx(1, abs=1e-4)
    course = results.plot("I", {"quarantine": 0.1, "vaccination": 0})
    expected = results.trajectories({"point": 3}).groupby("day").I.quantile(0.95)
    assert course.data.q95.to_numpy() == pytest.approx(expected, rel=1e-5)
    assert results.plot("I").data.point.nunique() == 6
    for ending, start in {"png": b"\x89PNG", "svg": b"<svg", "pdf": b"%PDF", "csv": b"panel,day"}.items():
        assert course.save(f"figure.{ending}").read_bytes().startswith(start)
    with pytest.raises(hpcepi.InputError, match="Did you mean infected"):
        results.plot("infectd")


def test_a_case_serves_for_a_points_number_and_a_whole_number_stays_one():
    cases = [{"name": "1", "beta": 0.1}, {"name": "schools closed", "beta": 0.2}, {"name": "0"}]
    study = {"model": "seiqrd", "cases": cases, "parameters": {"population": 200}, "replicates": 9}
    results = hpcepi.run(study, "out")
    by_number = results.difference(1, 0)
    assert results.difference("schools closed", "0").equals(by_number)
    np.testing.assert_allclose(table("out", "--difference", "Schools closed", "0").difference, by_number.difference)
    replayed = [cli("replay", "out", "--point", point, "--replicate", 2).stdout for point in ("schools closed", 1)]
    assert replayed[0] == replayed[1]
    assert "Did you mean schools closed?" in cli("report", "out", "--point", "school closed", status=2).stderr

    hpcepi.run(study | {"sweep": {"death": [0, 0.1]}}, "swept")
    sides = ["--difference", "schools closed", 1]
    assert "the case schools closed has 2 points" in cli("table", "swept", *sides, status=2).stderr
    assert table("swept", *sides, "--where", "death=0.1").equals(table("swept", "--difference", 3, 1))


SCRIPT = """
from random import gauss
from numpy.random import rand
import hpcepi

@hpcepi.kernel
def twice(x):
    return 2 * x

def simulate():
    return {"a": gauss(0, 1), "b": twice(rand())}

hpcepi.run(simulate, "one", replicates=2000, workers=1)
hpcepi.run(simulate, "two", replicates=2000, workers=2)
"""


def test_a_script_needs_no_guard_and_the_generators_that_it_has_imported_are_seeded():
    assert "warning" not in shell(sys.executable, write("script.py", SCRIPT)).stderr
    assert table("one", "--raw").equals(table("two", "--raw"))
    assert table("one", "--raw").b.nunique() == 2000


def test_a_pickle_that_names_the_released_modules_still_loads_and_keeps_its_digest():
    """The digests are those that the release of format 2 gave."""
    program = hpcepi.command(["echo", "{beta}"], beta=0.5)
    pickled = name_of_python() + b"\nchpcepi.simulators.commands\nCommand\n."
    assert load_pickled(pickled) is type(program)
    assert pickle_model(program).essence[:12] == "54ade5d7d92f"
    assert pickle_model([hpcepi.Parameter, hpcepi.Model, hpcepi.InputError]).essence[:12] == "c5585d5f10c3"
