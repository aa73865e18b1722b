import json
import random
import shutil
import subprocess
from pathlib import Path

import pytest

import hpcepi
from hpcepi.models.papers.seiqrd import Seiqrd
from tests.support import SMALL, cli, contents, needs_mounts, shell, write

RUN = ["run", "s.toml", "-o", "out"]
STUDY = SMALL.replace("replicates = 300", "replicates = 3000")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    for replicates in (1000, 2000, 3000):
        hpcepi.run(write(folder / "s.toml", STUDY), folder / "out", replicates=replicates, workers=1)
    return folder


@pytest.fixture(autouse=True)
def copied(home, tmp_path):
    """Every test here thereby works in a folder that was copied to another path."""
    shutil.copytree(home, tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("seed", range(12))
def test_a_damaged_shard_is_named_set_aside_and_done_again(seed, home):
    chance, shard = random.Random(seed), sorted(Path("out/shards").iterdir())[seed % 3]
    content = bytearray(shard.read_bytes())
    place = chance.randrange([len(content), 600, 3000][seed // 4])
    if seed % 2:
        content[place] ^= 1 << chance.randrange(8)
    else:
        del content[place:]
    shard.write_bytes(content)
    assert json.loads(cli("status", "out", "--json").stdout)["rejected_shards"] == {str(shard): "is damaged"}
    said = cli("gather", "out", status=1).stderr
    assert f"{shard} is damaged" in said
    assert "6,000 of 18,000 replicates are missing" in said
    assert Path("out/set-aside", shard.name).read_bytes() == content
    assert "Ran 6,000 runs" in cli(*RUN).stderr
    assert contents("out") == contents(home / "out")


@pytest.mark.parametrize(
    "change", [("seed = 7", "seed = 8"), ("population = 500", "population = 501"), ("[0, 0.1]", "[0.1, 0]")]
)
def test_a_shard_of_another_study_is_set_aside(change, home):
    cli("run", write("other.toml", SMALL.replace(*change)), "-o", "other", "--workers", 1)
    shutil.copy(next(Path("other/shards").iterdir()), "out/shards/0-0-first.h5")
    assert "0-0-first.h5 comes from another study" in cli("gather", "out").stderr
    assert contents("out") == contents(home / "out")


def test_overlapping_shards_count_once(home):
    cli("run", "s.toml", "-o", "again", "--replicates", 1500, "--workers", 3)
    shutil.copytree("again/shards", "out/shards", dirs_exist_ok=True)
    cli("gather", "out")
    assert contents("out") == contents(home / "out")


def test_a_damaged_manifest_or_results_file_is_made_anew(home):
    for name in ("results.h5", "study.json"):
        Path("out", name).write_bytes(Path("out", name).read_bytes()[:700])
        assert "is damaged" in cli("table", "out", status=2).stderr
    Path("out/study.json").unlink()
    assert "Nothing was left to run" in cli(*RUN).stderr
    assert contents("out") == contents(home / "out")


def test_two_runs_started_at_once(home):
    shutil.rmtree("out")
    runs = [subprocess.Popen(["hpcepi", *RUN], stderr=subprocess.PIPE, text=True) for _ in range(2)]
    assert sum("Ran 18,000 runs" in run.communicate()[1] for run in runs) == 1
    assert contents("out") == contents(home / "out")


@needs_mounts
@pytest.mark.parametrize("free_kilobytes", [200, 950, 1200])
def test_a_full_disk_gives_one_clear_error_and_loses_nothing(free_kilobytes, home):
    """The room is taken only once the run has begun, so that writing a shard or results.h5 fails.

    The shards take about 850 kB, and results.h5 another 440 kB.
    """
    shutil.rmtree("out")
    script = f"""mkdir disk && mount -t tmpfs -o size=4000k none disk
        hpcepi run s.toml -o disk/out & until [ -e disk/out/study.json ]; do sleep 0.01; done
        head -c {4000 - free_kilobytes}k /dev/zero > disk/filler; wait $!; echo $?; cp -r disk/out out"""
    done = shell("unshare", "-rm", "bash", "-c", script)
    assert done.stdout == "1\n"
    assert done.stderr.count("No space left on device. Free some space") == 1
    assert "Traceback" not in done.stderr
    assert "damaged" not in cli(*RUN).stderr
    assert contents("out") == contents(home / "out")


@needs_mounts
def test_a_read_only_folder_is_read_and_refuses_more():
    script = """mount --bind out out && mount -o remount,ro,bind out
        for command in status table run gather "run --replicates 4000"; do
            hpcepi $command out >/dev/null; echo $?
        done"""
    done = shell("unshare", "-rm", "bash", "-c", script)
    assert done.stdout.split() == ["0", "0", "0", "1", "1"]
    assert done.stderr.count("Read-only file system. Make the folder writable") == 2


def test_an_unwritable_or_damaged_compile_cache(home):
    Path("temporary").mkdir()
    environment = {"HPCEPI_CACHE": "/proc/nowhere", "TMPDIR": str(Path("temporary").absolute())}
    shell("hpcepi", "run", "s.toml", "-o", "first", env=environment)
    kernels = list(Path("temporary").glob("hpcepi-*/*.kernel"))
    assert len(kernels) > 2
    for number, kernel in enumerate(kernels):
        content = kernel.read_bytes()
        kernel.write_bytes(content[:2000] if number % 2 else content[:5000] + b"\xcc" * 9 + content[5009:])
    shell("hpcepi", "run", "s.toml", "-o", "second", env=environment)
    assert contents("first") == contents("second") == contents(home / "out")


def test_another_version_of_the_model_opens_but_is_never_mixed_in(monkeypatch, home):
    monkeypatch.setattr(Seiqrd, "version", 2)
    cli("gather", "out")
    assert contents("out") == contents(home / "out")
    assert "the model's version was 1 and is now 2" in cli(*RUN, "--replicates", 3001, status=2).stderr
    assert "version 2 draws differently" in cli("run", "out", "--replicates", 3001, status=2).stderr
    assert "version 2 draws differently" in cli("replay", "out", "--point", 0, "--replicate", 0, status=2).stderr
    assert len(hpcepi.load("out").raw()) == 18_000


def test_a_later_format_asks_for_an_upgrade():
    write("out/study.json", '{"format": 4}')
    assert "Upgrade hpcepi" in cli("status", "out", status=2).stderr
