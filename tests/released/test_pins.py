import json
import shutil
import sys

import pytest

import hpcepi
from tests.released.pins import HERE, MANY, METHODS, NAMES, digests, write_study
from tests.support import cli, generic_cpu, shell

PINNED = json.loads((HERE / "digests.json").read_text())


@pytest.mark.parametrize("name", NAMES)
def test_a_released_folder_opens_and_grows_to_the_released_bits(name):
    shutil.copytree(HERE / "pinned" / name, "stored")
    assert digests(hpcepi.load("stored")) == PINNED[name]["stored"]
    cli("gather", "stored")
    assert digests(hpcepi.load("stored")) == PINNED[name]["stored"]

    study = write_study(name, ".")
    assert digests(hpcepi.run(study, "stored", replicates=MANY, workers=1)) == PINNED[name]["many"]
    assert digests(hpcepi.run(study, "fresh", workers=1)) == PINNED[name]["stored"]


@pytest.mark.parametrize(
    "name", [f"{model}-{method}" for model, method in zip(("stays", "exits", "noise"), METHODS, strict=True)]
)
def test_the_released_bits_come_on_a_generic_cpu_under_mpi(name):
    run = ["run", write_study(name, "."), "-o", "out", "--replicates", MANY]
    shell("mpirun", "-n", 2, sys.executable, "-m", "hpcepi", *run, env=generic_cpu())
    assert digests(hpcepi.load("out")) == PINNED[name]["many"]
