"""A flipped bit or an edit in study.json or results.h5 is never served, and never mixed with new runs."""

import random
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import hpcepi
from hpcepi.study.manifest import decode_study
from tests.support import SMALL, cli, contents, files_in, write

RESULTS, MANIFEST = Path("out/results.h5"), Path("out/study.json")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    hpcepi.run(write(folder / "s.toml", SMALL), folder / "out", replicates=1000)
    return folder


@pytest.fixture(autouse=True)
def copied(home, tmp_path):
    shutil.copytree(home, tmp_path, dirs_exist_ok=True)


def flipped(content, place, bit=0):
    changed = bytearray(content)
    changed[place] ^= 1 << bit
    return bytes(changed)


@pytest.mark.parametrize(
    "change",
    [
        (b'"population":500', b'"population":600'),
        (b'"seed":7', b'"seed":8'),
        (b'"format":3', b'"format":1'),
        (b'"sha256"', b'"sha257"'),
    ],
)
def test_an_edited_manifest_is_refused_by_every_command(change):
    MANIFEST.write_bytes(MANIFEST.read_bytes().replace(*change))
    before = files_in("out")
    for command in ("run out --replicates 1001", "run s.toml -o out", "gather out", "status out", "table out"):
        assert "study.json: it is damaged or has been edited" in cli(*command.split(), status=2).stderr
    assert files_in("out") == before


def test_a_folder_remakes_its_manifest_from_its_results(home):
    MANIFEST.unlink()
    assert "has lost its study.json. `hpcepi run out` remakes it" in cli("status", "out", status=2).stderr
    assert "Nothing was left to run" in cli("run", "out").stderr
    assert files_in("out") == files_in(home / "out")


def test_no_flipped_bit_of_the_manifest_goes_unnoticed():
    content = MANIFEST.read_bytes()
    for place in range(len(content)):
        with pytest.raises(hpcepi.InputError):
            decode_study(flipped(content, place, place % 8))


def everything(path):
    results = hpcepi.load(path)
    frames = [results.table(), results.raw(), results.raw(day=40), results.histogram("deaths"), results.trajectories()]
    return [frame.to_numpy().tolist() for frame in frames]


def test_a_flipped_bit_anywhere_in_the_results_is_refused_or_harmless():
    content, expected, chance, refusals = RESULTS.read_bytes(), everything(RESULTS), random.Random(1), 0
    places = [*(chance.randrange(len(content)) for _ in range(40)), *range(0, 200, 23), *range(-40, 0, 3)]
    for place in places:
        RESULTS.write_bytes(flipped(content, place, chance.randrange(8)))
        try:
            assert everything(RESULTS) == expected
        except hpcepi.InputError as error:
            assert "is damaged" in str(error)
            refusals += 1
    assert refusals > len(places) / 2


def test_a_doubled_mean_is_refused_also_by_xarray_and_run_mends_it(home):
    content, mean = RESULTS.read_bytes(), hpcepi.load("out").table()["mean"][0]
    RESULTS.write_bytes(flipped(content, content.index(np.float64(mean).tobytes()) + 6, bit=4))
    refusal = cli("table", "out", status=2)
    assert (refusal.stdout, "is damaged" in refusal.stderr) == ("", True)
    with pytest.raises(OSError), xr.open_dataset(RESULTS) as dataset:
        dataset.summary.load()
    assert "Next: hpcepi gather out" in cli("status", "out").stdout
    assert "Nothing was left to run" in cli("run", "out").stderr
    assert contents("out") == contents(home / "out")


def test_an_edit_through_hdf5_is_refused():
    with h5py.File(RESULTS, "r+") as file:
        file["infected"][0, 0] = 7
    assert "has been edited" in cli("table", RESULTS, "--raw", status=2).stderr


def bytes_read():
    return int(Path("/proc/self/io").read_text().split()[1])


def test_one_point_of_a_large_file_is_read_alone():
    study = {"model": "seiqrd", "replicates": 3000, "parameters": {"population": 20}}
    path = hpcepi.run(study | {"sweep": {"beta": {"start": 0, "stop": 2, "step": 0.002}}}, "large").path
    hpcepi.load(path).raw({"point": 0})  # imports all that it needs
    before = bytes_read()
    assert len(hpcepi.load(path).raw({"point": 100})) == 3000
    assert bytes_read() - before < path.stat().st_size / 8
