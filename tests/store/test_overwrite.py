import os
import shutil
from pathlib import Path

import pytest

import hpcepi
from hpcepi.helpers.files import locked
from tests.support import cli, files_in, shell, write

STUDY = 'model = "seiqrd"\nreplicates = 5\nparameters = { population = 100, beta = 0.5 }'
OVERWRITE = ["run", "s.toml", "-o", "out", "--overwrite", "--workers", 1]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    hpcepi.run(write(folder / "s.toml", STUDY), folder / "out")
    write(folder / "s.toml", STUDY.replace("0.5", "0.9"))
    return folder


@pytest.fixture(autouse=True)
def copied(home, tmp_path):
    shutil.copytree(home, tmp_path, dirs_exist_ok=True)


def beta_in(folder):
    return hpcepi.load(folder).table({"outcome": "r0"})["mean"][0] * (1 / 4.3 + 0.0093)


def test_each_earlier_folder_is_kept_whole_under_a_name_of_its_own():
    write("out/notes.txt", "mine")
    before = files_in("out")
    assert "Moved the earlier out to out.old-1. Your notes.txt went with it." in cli(*OVERWRITE).stderr
    first = hpcepi.run("s.toml", "out")
    hpcepi.run("s.toml", "out", parameters={"beta": 0.2}, overwrite=True, quiet=True)
    assert files_in("out.old-1") == before
    assert [beta_in(name) for name in ("out.old-1", "out.old-2", "out")] == pytest.approx([0.5, 0.9, 0.2])
    with pytest.raises(hpcepi.RunError, match="has been moved aside"):
        first.table()


def test_under_mpi_the_folder_moves_once():
    shell("mpirun", "-n", 2, "hpcepi", *OVERWRITE[:-2])
    assert sorted(path.name for path in Path().glob("out*")) == ["out", "out.old-1"]


def test_with_nothing_there_nothing_moves():
    shutil.rmtree("out")
    Path("out").mkdir()
    assert "Moved" not in cli(*OVERWRITE).stderr


def test_a_damaged_folder_can_be_moved_aside():
    write("out/study.json", "{")
    write("out/results.h5", "")
    assert "Moved the earlier out" in cli(*OVERWRITE).stderr


def test_a_link_keeps_leading_to_the_disk_that_it_chose():
    Path("scratch").mkdir()
    Path("out").rename("scratch/town")
    Path("out").symlink_to("scratch/town")
    cli(*OVERWRITE)
    assert Path("out").is_symlink()
    assert [beta_in("scratch/town.old-1"), beta_in("scratch/town")] == pytest.approx([0.5, 0.9])


def refused(*command, status):
    before = files_in(".")
    said = cli(*command, status=status).stderr
    assert files_in(".") == before
    return said


def test_bad_input_moves_nothing():
    assert "no such parameter" in refused(*OVERWRITE, "--set", "bet=1", status=2)


@pytest.mark.parametrize(("lock", "said"), [(".lock", "another run is at work"), (".gather-lock", "being gathered")])
def test_a_folder_in_use_is_left_alone(lock, said):
    with locked(Path("out", lock)):
        assert said in refused(*OVERWRITE, status=1)


@pytest.mark.parametrize("name", ["thesis.tex", "study.json", "results.h5", "shards/pots.h5"])
def test_a_folder_that_is_not_ours_is_left_alone(name):
    shutil.rmtree("out")
    write(f"out/{name}", '{"format": 1, "name": "of another tool"}')
    assert "not a results folder of hpcepi" in refused(*OVERWRITE, status=2)
    assert not Path("out/.lock").exists()


def test_a_folder_that_the_user_works_in_is_left_alone():
    shutil.copy("s.toml", "out")
    assert "it also holds s.toml" in refused("run", "out/s.toml", "-o", "out", "--overwrite", status=2)
    write("out/paper/draft.tex", "")
    assert "it also holds the folder paper" in refused(*OVERWRITE, status=2)
    os.chdir("out")
    assert "you are working in it" in refused("run", "../s.toml", "-o", ".", "--overwrite", status=2)
