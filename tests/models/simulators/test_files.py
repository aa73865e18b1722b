"""A simulator's neighbours and data are kept in its folder, and are part of the study's identity."""

import shutil
from pathlib import Path

import pytest

import hpcepi
from hpcepi.models.simulators.kept import copy_or_link
from tests.models.simulators.support import STUDY, study_of, write_outbreak
from tests.support import cli, contents, files_in, shell, write

pytestmark = pytest.mark.xdist_group("outbreak")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("outbreak")
    assert hpcepi.run(write_outbreak(home), home / "out", workers=1).warnings == []
    return home / "out"


@pytest.mark.parametrize("launcher", [["hpcepi"], ["mpirun", "-n", 2, "hpcepi"]], ids=["workers", "ranks"])
def test_every_launcher_gives_the_same_bits_from_any_folder(launcher, finished):
    shell(*launcher, "run", write_outbreak("elsewhere"), "-o", "out")
    assert contents("out") == contents(finished)
    assert sorted(map(str, files_in("out/model"))) == ["data/contacts.csv", "mixing.py", "sim.py"]
    assert len(files_in("elsewhere")) == 4


def test_a_folder_goes_on_without_the_originals_and_wherever_it_moves(finished):
    cli("run", write_outbreak("mine"), "-o", "first", "--replicates", 45)
    shutil.rmtree("mine")
    Path("first").rename("moved")
    cli("run", "moved", "--replicates", 60, "-o", "copy")
    cli("run", "moved", "--replicates", 60, "--overwrite")
    assert contents("moved") == contents("copy") == contents(finished)


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("sim.py", "I, 0.2", "I, 0.3", "sim.py has been edited"),
        ("mixing.py", "-beta", "-2 * beta", "mixing.py, which sim.py uses, has been edited"),
        ("data/contacts.csv", "1.2", "1.3", "data/contacts.csv, which sim.py uses, has been edited"),
        ("study.toml", "replicates", 'daily_counts = ["I"]\nreplicates', "daily_counts has been edited"),
        ("mixing.py", "import math", "# A comment changes nothing.\nimport math", None),
    ],
)
def test_an_edit_of_any_of_its_files_is_refused(file, old, new, said, finished):
    write_outbreak()
    shutil.copytree(finished, "out")
    write(file, Path(file).read_text().replace(old, new))
    error = cli("run", "study.toml", "-o", "out", "--replicates", 70, status=2 if said else 0).stderr
    assert (said or "Ran 20 runs") in error
    assert (files_in("out") == files_in(finished)) == bool(said)


def test_a_kept_file_that_is_damaged_is_named_and_put_back(finished):
    shutil.copytree(finished, "out")
    write("out/model/data/contacts.csv", "north,9\n")
    assert "contacts.csv is missing or has been edited" in cli("run", "out", "--replicates", 70, status=2).stderr
    cli("run", write_outbreak(), "-o", "out")
    assert files_in("out/model") == files_in(finished / "model")


def test_reading_results_runs_none_of_the_models_code():
    log = Path("imported").absolute()
    hpcepi.run(study_of(f"open('{log}', 'w')\ndef simulate(rng):\n    return {{'y': rng.random()}}"), "out")
    log.unlink()
    for command in ("status", "table", "report", "gather", "run"):
        cli(command, "out")
    assert hpcepi.load("out").warnings == []
    assert not log.exists()


IN_A_PACKAGE = """
import sys
from pathlib import Path

from . import inner

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "lib"))
import far

def simulate():
    import lazy
    Path("note.txt").write_text("it may write where it runs")
    by_file = (Path(__file__).parent / "beside.txt").read_text()
    numbers = [inner.X, far.X, lazy.X, by_file, open("../tables/a.txt").read(), open("../src/epi/beside.txt").read()]
    return {"y": int("".join(map(str, numbers)))}
"""


def test_packages_late_imports_and_relative_paths_are_found():
    texts = {
        "src/epi/__init__.py": "",
        "src/epi/sim.py": IN_A_PACKAGE,
        "src/epi/inner.py": "X = 1",
        "src/unused.py": "",
    }
    texts |= {"lib/far.py": "X = 2", "lib/lazy.py": "X = 3", "src/epi/beside.txt": "4", "tables/a.txt": "5"}
    for name, text in texts.items():
        write(f"project/{name}", text)
    study = 'model = "../src/epi/sim.py:simulate"\nfiles = ["../tables", "../src/*/*.txt"]\nreplicates = 1'
    cli("run", write("project/studies/s.toml", study), "-o", "out")
    assert set(map(str, files_in("out/model"))) == texts.keys() - {"src/unused.py"}
    shutil.rmtree("project")
    assert hpcepi.run("out", replicates=50).raw().y.tolist() == [123454] * 50


def test_a_file_that_is_read_by_its_full_path_is_watched():
    data = write("big.txt", "1").absolute()
    study = study_of(f"def simulate():\n    return {{'y': float(open('{data}').read())}}")
    hpcepi.run(study, "out")
    write(data, "2")
    for source in (study, "out"):
        with pytest.raises(hpcepi.InputError, match=r"big\.txt, which sim\.py reads, has been edited"):
            hpcepi.run(source, "out", replicates=50)


CLASS = """
import hpcepi
from helper import shift

class Mine(hpcepi.Model):
    parameters = {"k": hpcepi.Parameter(1.0)}
    outcomes = ["y"]
    series = ["x"]

    def check(self, p):
        if p["k"] > 5:
            raise hpcepi.InputError("k is too large.")

    def prepare(self, p, tables):
        return p["k"] + float(open("base.txt").read())

    def simulate(self, shared, batch):
        for i, stream in enumerate(batch.streams):
            batch.outcomes[i, 0] = shift(shared, hpcepi.rng.uniform(stream))
            hpcepi.record(batch, i, 0, (shared,))
"""


def test_a_class_may_have_neighbours_and_files_and_keeps_its_bits():
    write("base.txt", "10")
    write("models/helper.py", "def shift(a, b):\n    return a + b\n")
    write("models/mine.py", CLASS)
    write("models/alone.py", CLASS.replace("from helper import shift", "shift = lambda a, b: a + b"))
    settings = "replicates = 20\nrecord = { trajectories = 2 }"
    cli("run", write("models/a.toml", f'model = "alone.py:Mine"\n{settings}'), "-o", "alone")
    cli("run", write("models/b.toml", f'model = "mine.py:Mine"\n{settings}'), "-o", "in-place")
    Path("base.txt").rename("models/base.txt")
    cli("run", write("models/c.toml", f'model = "mine.py:Mine"\nfiles = ["base.txt"]\n{settings}'), "-o", "kept")
    assert contents("alone") == contents("in-place") == contents("kept")
    assert "k is too large" in cli("check", "models/c.toml", "--set", "k=6", status=2).stderr
    shutil.rmtree("models")
    assert (hpcepi.run("kept", replicates=30).raw().y // 1).tolist() == [11] * 30


def test_only_a_model_in_python_takes_files():
    assert (
        "only a model in Python"
        in cli("check", write("s.toml", STUDY.replace("sim.py:simulate", "queue")), status=2).stderr
    )


@pytest.mark.parametrize(
    ("name", "start", "is_linked"),
    [
        ("linux", "7f454c46", True),
        ("mac", "cffaedfe", True),
        ("universal", "cafebabe", True),
        ("library.dylib", "00000000", True),
        ("table.csv", "612c620a", False),
    ],
)
def test_a_program_of_any_system_is_linked_into_a_scratch_folder_and_data_are_copied(name, start, is_linked):
    source = Path(name).absolute()
    source.write_bytes(bytes.fromhex(start))
    source.chmod(0o755)
    copy_or_link(source, Path("scratch", name))
    assert Path("scratch", name).is_symlink() == is_linked
