import json
import shutil
import subprocess
from pathlib import Path

import pytest
from msgspec.structs import replace

import hpcepi
from hpcepi.engine.progress import gather, read_progress
from hpcepi.store.folder import Folder
from hpcepi.store.runner import InThisProcess
from hpcepi.store.shard import read_header
from tests.support import SMALL, cli, contents, table, write


def shards(folder="out"):
    return sorted(Path(folder, "shards").iterdir())


def held(paths):
    return sum(piece.size for path in paths for piece in read_header(path).pieces())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder of three shards, from three runs with more and more replicates."""
    home = tmp_path_factory.mktemp("finished")
    for replicates in (10, 120, 300):
        hpcepi.run(write(home / "small.toml", SMALL), home / "out", replicates=replicates, workers=1)
    return home


@pytest.fixture(autouse=True)
def copied(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)


def test_more_replicates_do_only_what_is_missing_and_give_the_bits_of_one_run():
    cli("run", "small.toml", "-o", "fresh")
    assert held(shards()) == 1800
    assert contents("out") == contents("fresh")


def test_running_again_does_nothing():
    before = shards()
    assert "Nothing was left to run" in cli("run", "small.toml", "-o", "out").stderr
    assert shards() == before


def test_new_points_are_appended_and_old_ones_keep_their_numbers():
    before, old_shards = table("out", "--raw"), shards()
    wider = SMALL.replace("[0, 0.1]", "[0.1, 0.05, 0]").replace("[sweep]", "[sweep]\nbeta = [0.9, 0.5]")
    cli("run", write("small.toml", wider), "-o", "out")
    after = table("out", "--raw")
    assert after[before.columns][: len(before)].equals(before)
    assert held(set(shards()) - set(old_shards)) == 12 * 300


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("seed = 7", "seed = 8", "seed was 7 and is now 8"),
        ("population = 500", "population = 600", "population was 500 and is now 600"),
        ("[0, 0.1]", "[0]", "3 points would be lost, such as point 3 (quarantine=0.1 vaccination=0)"),
        ("[5, 40]", "[5]", "[record] days was [5, 40] and is now [5]"),
        ("seed = 7", "seed = 7\ncommon_random_numbers = true", "common_random_numbers was false and is now true"),
    ],
)
def test_any_other_change_is_refused_by_name(old, new, difference):
    before = Path("out/study.json").read_bytes()
    refusal = cli("run", write("small.toml", SMALL.replace(old, new)), "-o", "out", status=2).stderr
    assert difference in refusal
    assert "with --overwrite" in refusal
    assert "with -o" in refusal
    assert Path("out/study.json").read_bytes() == before


def test_an_incomplete_study_is_never_passed_off_as_complete(finished):
    Path("out/results.h5").unlink()
    next(path for path in shards() if held([path]) == 660).unlink()
    status = json.loads(cli("status", "out", "--json").stdout)
    assert (status["done"], status["total"]) == (1140, 1800)
    assert "660 of 1,800 replicates are missing: point 0 replicates 10 to 119" in cli("gather", "out", status=1).stderr
    assert "has no results yet" in cli("table", "out", status=1).stderr

    cli("gather", "out", "--partial")
    assert "is partial" in cli("table", "out").stderr
    assert set(table("out").n) == {190}
    assert table("out", "--raw", "--where", "point=0").replicate.tolist() == [*range(10), *range(120, 300)]
    cli("run", "out")
    assert contents("out") == contents(finished / "out")


def test_results_are_never_replaced_by_less(finished):
    shards()[0].unlink()
    assert "It is left as it is" in cli("gather", "out", "--partial", status=1).stderr
    shutil.rmtree("out/shards")
    Path("out/study.json").unlink()
    assert "seed was 7 and is now 8" in cli("run", "small.toml", "-o", "out", "--seed", 8, status=2).stderr
    assert contents("out") == contents(finished / "out")


def test_results_from_before_an_extension_are_not_served():
    stale = Path("out/results.h5").read_bytes()
    cli("run", "out", "--replicates", 301)
    Path("out/results.h5").write_bytes(stale)
    assert "has grown since it was gathered" in cli("table", "out", status=1).stderr


def test_compacting_keeps_every_bit(finished):
    shutil.copy(shards()[0], "out/shards/copy.h5")
    assert "Merged 4 shards into 1" in cli("gather", "out", "--compact").stderr
    assert held(shards()) == 1800
    assert contents("out") == contents(finished / "out")


def test_two_compactions_at_once_do_not_trip_over_each_other(finished):
    write("out/shards/.killed.h5.unfinished", "half")
    command = ["hpcepi", "gather", "out", "--compact"]
    gathers = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for _ in range(2)]
    for process in gathers:
        said = process.communicate()[1]
        assert process.returncode == 0 or "another run is at work" in said
    assert len(shards()) == 1
    assert contents("out") == contents(finished / "out")


def test_a_gather_whose_shards_are_merged_meanwhile_says_so(finished):
    folder = Folder(Path("out"))
    progress = read_progress(folder, folder.read_study())
    cli("gather", "out", "--compact")
    with pytest.raises(hpcepi.RunError, match=r"has gone meanwhile.*Run the command again"):
        gather(progress, InThisProcess())
    assert contents("out") == contents(finished / "out")


@pytest.mark.parametrize("study", ["small.toml", "out"])
def test_asking_for_fewer_replicates_says_so_and_keeps_them_all(study, finished):
    said = cli("run", study, "-o", "out", "--replicates", 200).stderr
    assert "already holds 300 replicates a point, more than the 200 asked for" in said
    assert contents("out") == contents(finished / "out")


def test_new_points_get_as_many_replicates_as_the_folder_holds():
    results = hpcepi.run(write("small.toml", SMALL.replace("[0, 0.1]", "[0, 0.1, 0.2]")), "out", replicates=5)
    assert results.table({"outcome": "major"}).n.tolist() == [300] * 9


def test_an_unfinished_wish_for_more_replicates_can_be_taken_back(finished):
    folder = Folder(Path("out"))
    folder.write_study(replace(folder.read_study(), replicates=10**7))  # as an interrupted run leaves it
    assert "Nothing was left to run" in cli("run", "small.toml", "-o", "out", "--replicates", 100).stderr
    assert contents("out") == contents(finished / "out")

    Path("out/results.h5").unlink()
    folder.write_study(replace(folder.read_study(), replicates=10**7))
    assert len(hpcepi.run("small.toml", "out", replicates=100).raw()) == 600
    assert held(shards()) == 1800
