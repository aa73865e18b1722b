"""No run of a user's simulator depends on the one before it, and none is misread."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcepi
from hpcepi.models.simulators.printed import read_printed
from tests.models.simulators.support import study_of
from tests.support import shell, write

WRITING = """
import os
from pathlib import Path

Path("made.txt").write_text("at import")

def simulate(rng, rate=0.1):
    if rate < 0.15:  # so that the first runs of a process may leave its folder alone
        return {"used": rate, "others": 0}
    others = len(os.listdir("inner")) + len(Path("made.txt").read_text()) - len("at import") - 1
    settings = Path("inner/settings.txt")
    settings.write_text(settings.read_text().replace("RATE", str(rate)))
    used = float(settings.read_text())
    Path(f"inner/{rng.random()}.log").touch()
    Path("made.txt").unlink()
    os.chdir("inner")
    return {"used": used, "others": others}
"""


def test_each_run_finds_its_folder_as_the_import_left_it():
    write("inner/settings.txt", "RATE")
    study = study_of(WRITING, files=["inner"], sweep={"rate": [0.1, 0.2, 0.3]}, replicates=60)
    raw = hpcepi.run(study, workers=1).raw()
    assert raw.used.equals(raw.rate)
    assert set(raw.others) == {0}


PACKAGES = {
    "at import": "_generator = np.random.default_rng()\ndef draw():\n    return _generator.random()",
    "with a seed": "_generator = np.random.default_rng(5)\ndef draw():\n    return _generator.random()",
    "spawning": "_generator = np.random.default_rng()\ndef draw():\n    return _generator.spawn(1)[0].random()",
    "spawned": "_all = np.random.default_rng().spawn(2)\ndef draw():\n    return _all[0].random() - _all[1].random()",
    "on first use": "import functools\nmake = functools.cache(lambda: np.random.default_rng())\n"
    "def draw():\n    return make().random()",
}


@pytest.mark.parametrize("package", PACKAGES)
def test_a_generator_in_an_installed_package_follows_the_replicates_stream(package, monkeypatch):
    write("site-packages/lab.py", f"import numpy as np\n{PACKAGES[package]}\n")
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    study = study_of("import lab\n\ndef simulate():\n    return {'x': lab.draw()}\n", replicates=50)
    whole = hpcepi.run(study, "whole", workers=1)
    assert whole.warnings == []
    assert whole.raw().x.nunique() == 50
    hpcepi.run(study, "parts", workers=1, replicates=40)
    assert hpcepi.run(study, "parts", workers=1).raw().equals(whole.raw())
    assert set(hpcepi.run(study, "other", workers=1, seed=2).raw().x).isdisjoint(whole.raw().x)


def test_twins_from_a_generator_that_cannot_be_seeded_are_warned_of():
    code = """
import ctypes, time
draw = ctypes.CDLL(None).drand48
draw.restype = ctypes.c_double

def simulate():
    time.sleep(1.05)
    return {"x": draw() + draw()}
"""
    results = hpcepi.run(study_of(code, replicates=3), workers=1)
    assert any("replicates 0 and 1 of point 0 are the same" in warning for warning in results.warnings)


def test_the_threads_of_numba_are_seeded(monkeypatch):
    monkeypatch.setenv("NUMBA_THREADING_LAYER", "workqueue")
    code = """
import numba, numpy as np

@numba.njit(parallel=True)
def total():
    found = 0.0
    for _ in numba.prange(4):
        found += np.random.random()
    return found

def simulate():
    return {"x": total()}
"""
    first, second = (hpcepi.run(study_of(code), name, workers=1).raw() for name in "ab")
    assert first.equals(second)
    assert first.x.nunique() == 3


def test_a_masked_value_is_empty():
    code = """
import numpy as np

def simulate():
    days = np.ma.array([1, 2, 3], mask=[False, True, False])
    return {"none": np.ma.masked, "one": days[0], "days": days, "listed": list(days)}
"""
    results = hpcepi.run(study_of(code, replicates=1, record={"trajectories": 1}))
    assert math.isnan(results.raw().none[0])
    np.testing.assert_equal(results.trajectories()[["days", "listed"]].to_numpy().T, [[1, math.nan, 3]] * 2)


def test_a_manager_works_below_a_long_temporary_folder():
    code = "import multiprocessing\n\ndef simulate():\n    with multiprocessing.Manager() as manager:\n"
    study_of(code + "        return {'x': manager.list([4])[0]}\n")
    temporary = Path("long" * 20).absolute()
    temporary.mkdir()
    write("study.toml", 'model = "sim.py:simulate"\nreplicates = 1')
    shell("hpcepi", "run", "study.toml", "-o", "out", env={"TMPDIR": str(temporary)})
    assert hpcepi.load("out").raw().x[0] == 4
    assert not list(temporary.iterdir())


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_an_r_project_keeps_its_settings_and_finds_its_library():
    write("home/package/DESCRIPTION", "Package: lab\nVersion: 1.0\n")
    write("home/package/NAMESPACE", "export(answer)\n")
    write("home/package/R/answer.R", "answer <- function() 42\n")
    Path("home/renv/library/R").mkdir(parents=True)
    shell("R", "CMD", "INSTALL", "--no-test-load", "--library=home/renv/library/R", "home/package")
    write("home/.Rprofile", 'source("renv/activate.R")\n')
    write("home/renv/activate.R", '.libPaths(file.path(getwd(), "renv/library/R"))\n')
    write("home/.Renviron", "DOSE=7\n")
    write("home/model.R", 'write.csv(data.frame(x = lab::answer(), dose = as.numeric(Sys.getenv("DOSE"))))\n')
    write("home/sim.py", 'import hpcepi\nsimulate = hpcepi.command(["Rscript", "model.R"])\n')
    study = write("home/study.toml", 'model = "sim.py:simulate"\nreplicates = 1')
    assert hpcepi.run(study, "out").raw()[["x", "dose"]].to_numpy().tolist() == [[42, 7]]

    shutil.rmtree("home")
    with pytest.raises((hpcepi.InputError, hpcepi.RunError), match=r"library .* is not on this machine"):
        hpcepi.run("out", replicates=2)


TABLE = '"","total","latest"\n"1",90,4\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('{"beta": 0.3, "seed": 5}\n' + TABLE, {"total": [90], "latest": [4]}),
        (TABLE + '{"level": "info", "msg": "done", "seconds": 2}\n', {"total": [90], "latest": [4]}),
        ('{"beta": 0.3}\n{"total": 90}\n', {"total": 90}),
        ('{"beta": 0.3}\n', {"beta": 0.3}),
        ("step\t5\n" + TABLE, {"total": [90], "latest": [4]}),
        ("x" * 200_000 + "\n" + TABLE, {"total": [90], "latest": [4]}),
        ('say "when\n' + TABLE, {"total": [90], "latest": [4]}),
        ("sus,inf\n7,3\n", {"sus": [7], "inf": [3]}),
        ("inf\n3\n", {"inf": [3]}),
        ("Starting.\ntime,1,2\n0,5,6\n1,7,8\n", {"time": [0, 1], "1": [5, 7], "2": [6, 8]}),
        ('[\n{"day": 0, "I": 1},\n{"day": 2, "I": 4}\n]\n', {"day": [0, 1, 2], "I": [1, math.nan, 4]}),
        ('{"iterations": 30}\n' + TABLE, "both JSON and CSV"),
        ("step\tseconds\n1\t5\n" + TABLE, "two tables"),
        ('{"event": "start", "elapsed": 0.1}\n' + TABLE, {"total": [90], "latest": [4]}),
        ('{"event": "start", "elapsed": 0.1}\ntotal latest\n90 4\n', "no results with names"),
    ],
    ids=range(15),
)
def test_results_are_told_from_a_log_or_else_refused(text, expected):
    if isinstance(expected, str):
        with pytest.raises(hpcepi.RunError, match=expected):
            read_printed(text, ["beta", "seed"])
    else:
        np.testing.assert_equal(read_printed(text, ["beta", "seed"]), expected)
